package storage

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

// roleVariable asks for a role that the platform offers. Platforms set their own variables
// unasked, so those alone never make Knothe call a service.
const roleVariable = "KNOTHE_S3_ROLE"

var (
	stsClient = &http.Client{Timeout: 30 * time.Second}
	// A metadata service is on this host's own link, so its client uses no proxy.
	metadataClient = &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{}}
)

func roleSource(kind string, p profile) (s3store.CredentialSource, error) {
	switch kind {
	case "web-identity":
		w := webIdentity{sts: p.sts(), role: os.Getenv("AWS_ROLE_ARN"), tokenFile: os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE")}
		if w.role == "" || w.tokenFile == "" {
			return nil, input.Errorf("", 0, "%s=web-identity needs AWS_ROLE_ARN and AWS_WEB_IDENTITY_TOKEN_FILE", roleVariable)
		}
		return w, nil
	case "instance":
		return newInstance(p), nil
	case "container":
		return newContainer()
	}
	return nil, input.Errorf("", 0, "%s must be web-identity, instance or container, not %s", roleVariable, input.Quote(kind))
}

// sts returns the address of the service that grants roles.
func (p profile) sts() string {
	amazons := "https://sts.amazonaws.com"
	if region := p.region(); strings.HasPrefix(region, "cn-") {
		amazons = "https://sts." + region + ".amazonaws.com.cn"
	} else if region != "" {
		amazons = "https://sts." + region + ".amazonaws.com"
	}
	return cmp.Or(p.endpoint("sts"), amazons)
}

func askSTS(ctx context.Context, role string, provider credentials.Provider) (s3store.Credentials, error) {
	value, err := provider.RetrieveWithCredContext(&credentials.CredContext{Client: stsClient, Context: ctx})
	if err != nil {
		return s3store.Credentials{}, fmt.Errorf("the role %s is not granted: %w", role, err)
	}
	return s3store.Credentials{AccessKeyID: value.AccessKeyID, SecretAccessKey: value.SecretAccessKey, SessionToken: value.SessionToken, Expires: value.Expiration}, nil
}

// webIdentity trades a token for a role. The token's file is read each time, as the platform renews it.
type webIdentity struct{ sts, role, tokenFile string }

func (w webIdentity) Retrieve(ctx context.Context) (s3store.Credentials, error) {
	return askSTS(ctx, w.role, &credentials.STSWebIdentity{STSEndpoint: w.sts, RoleARN: w.role, GetWebIDTokenExpiry: func() (*credentials.WebIdentityToken, error) {
		token, err := os.ReadFile(w.tokenFile)
		return &credentials.WebIdentityToken{Token: strings.TrimSpace(string(token))}, err
	}})
}

// assumedRole trades other credentials for a role.
type assumedRole struct {
	base                                   s3store.CredentialSource
	sts, role, region, session, externalID string
}

func (a assumedRole) Retrieve(ctx context.Context) (s3store.Credentials, error) {
	base, err := a.base.Retrieve(ctx)
	if err != nil {
		return base, err
	}
	return askSTS(ctx, a.role, &credentials.STSAssumeRole{STSEndpoint: a.sts, Options: credentials.STSAssumeRoleOptions{
		AccessKey: base.AccessKeyID, SecretKey: base.SecretAccessKey, SessionToken: base.SessionToken,
		Location: a.region, RoleARN: a.role, RoleSessionName: a.session, ExternalID: a.externalID,
	}})
}

// instance is the address of EC2's metadata service. The S3 client's own reader of that is not
// used, since variables that the user has not chosen would send it elsewhere.
type instance string

func newInstance(p profile) instance {
	return instance(strings.TrimRight(cmp.Or(os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"), p.settings["ec2_metadata_service_endpoint"], "http://169.254.169.254"), "/"))
}

func (address instance) Retrieve(ctx context.Context) (keys s3store.Credentials, err error) {
	roles := string(address) + "/latest/meta-data/iam/security-credentials/"
	var role, text string
	token, err := fetch(ctx, http.MethodPut, string(address)+"/latest/api/token", "X-Aws-Ec2-Metadata-Token-Ttl-Seconds", "60")
	if err == nil {
		role, err = fetch(ctx, http.MethodGet, roles, "X-Aws-Ec2-Metadata-Token", token)
	}
	if err == nil {
		text, err = fetch(ctx, http.MethodGet, roles+role, "X-Aws-Ec2-Metadata-Token", token)
	}
	if err == nil {
		keys, err = decodeCredentials([]byte(text))
	}
	if err != nil {
		return keys, fmt.Errorf("this instance gives no role: %w", err)
	}
	return keys, nil
}

// container is the address at which ECS or EKS serves a container's credentials.
type container string

func newContainer() (s3store.CredentialSource, error) {
	if path := os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"); path != "" {
		return container("http://169.254.170.2" + path), nil
	}
	if address := os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI"); address != "" {
		return container(address), nil
	}
	return nil, input.Errorf("", 0, "a container's role needs AWS_CONTAINER_CREDENTIALS_RELATIVE_URI or AWS_CONTAINER_CREDENTIALS_FULL_URI, which the platform sets")
}

func (address container) Retrieve(ctx context.Context) (keys s3store.Credentials, err error) {
	token := []byte(os.Getenv("AWS_CONTAINER_AUTHORIZATION_TOKEN"))
	if path := os.Getenv("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"); path != "" {
		token, err = os.ReadFile(path)
	}
	var text string
	if err == nil {
		text, err = fetch(ctx, http.MethodGet, string(address), "Authorization", strings.TrimSpace(string(token)))
	}
	if err == nil {
		keys, err = decodeCredentials([]byte(text))
	}
	if err != nil {
		return keys, fmt.Errorf("this container gives no role: %w", err)
	}
	return keys, nil
}

// fetch asks a metadata service, with one header unless that is empty.
func fetch(ctx context.Context, method, url, header, value string) (string, error) {
	const mostBytes = 1 << 20
	request, err := http.NewRequestWithContext(ctx, method, url, nil)
	if err != nil {
		return "", err
	}
	if value != "" {
		request.Header.Set(header, value)
	}
	response, err := metadataClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s answers %s", request.URL.Host, response.Status)
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, mostBytes))
	return strings.TrimSpace(string(text)), err
}
