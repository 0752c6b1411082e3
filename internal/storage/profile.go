package storage

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"gopkg.in/ini.v1"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

// profile is what AWS's two shared files say under one name. The zero value is no profile.
type profile struct {
	name string
	// path is the file that has it, for messages.
	path string
	// settings has those for one service as "s3.endpoint_url".
	settings map[string]string
}

var errNoProfile = errors.New("there is no profile")

// namedProfile is "" unless the user names a profile, or a file of them.
func namedProfile() string {
	name := cmp.Or(os.Getenv("AWS_PROFILE"), os.Getenv("AWS_DEFAULT_PROFILE"))
	if name == "" && os.Getenv("AWS_SHARED_CREDENTIALS_FILE")+os.Getenv("AWS_CONFIG_FILE") != "" {
		return "default"
	}
	return name
}

// readProfile lets the credentials file overrule the config file, as AWS's own programs do.
func readProfile(name string) (profile, error) {
	config, configPath, configErr := readSharedFile("AWS_CONFIG_FILE", "config")
	keys, keysPath, keysErr := readSharedFile("AWS_SHARED_CREDENTIALS_FILE", "credentials")
	for _, err := range []error{configErr, keysErr} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return profile{}, err
		}
	}
	p := profile{name: name, settings: map[string]string{}}
	if name == "default" && p.add(config, "default") || p.add(config, "profile "+name) {
		p.path = configPath
	}
	if p.add(keys, name) {
		p.path = keysPath
	}
	switch {
	case p.path != "":
		p.add(config, "services "+p.settings["services"])
		return p, nil
	case configErr != nil && keysErr != nil:
		return profile{}, keysErr
	}
	return profile{}, input.Errorf("", 0, "%w %s in %s or %s", errNoProfile, input.Quote(name), keysPath, configPath)
}

// readSharedFile returns an empty file with its error.
func readSharedFile(variable, name string) (file *ini.File, path string, err error) {
	home, _ := os.UserHomeDir() // without one, the file is not found
	path = cmp.Or(os.Getenv(variable), "~/.aws/"+name)
	if rest, isAtHome := strings.CutPrefix(path, "~/"); isAtHome && home != "" {
		path = filepath.Join(home, rest)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return ini.Empty(), path, input.Errorf(path, 0, "this file of AWS profiles cannot be read: %w", errors.Unwrap(err))
	}
	options := ini.LoadOptions{InsensitiveKeys: true, SpaceBeforeInlineComment: true, AllowNestedValues: true, PreserveSurroundedQuote: true, IgnoreContinuation: true}
	if file, err = ini.LoadSources(options, text); err != nil {
		// The parser's message quotes the line, which may be a secret.
		return ini.Empty(), path, input.Errorf(path, 0, "this is no %s file: each line must be like [profile] or key = value", name)
	}
	return file, path, nil
}

// add takes in a section, and reports whether the file has it.
func (p profile) add(file *ini.File, heading string) (isFound bool) {
	for _, section := range file.Sections() {
		if strings.Join(strings.Fields(strings.ReplaceAll(section.Name(), `"`, "")), " ") != heading {
			continue
		}
		isFound = true
		for _, key := range section.Keys() {
			if p.settings[key.Name()] = key.Value(); key.Name() != "credential_process" {
				p.settings[key.Name()] = strings.Trim(key.Value(), `"'`)
			}
			for _, nested := range key.NestedValues() {
				name, value, _ := strings.Cut(nested, "=")
				p.settings[key.Name()+"."+strings.TrimSpace(name)] = strings.TrimSpace(value)
			}
		}
	}
	return isFound
}

// endpoint returns the address that the user has set for a service, or "".
func (p profile) endpoint(service string) string {
	return cmp.Or(os.Getenv("AWS_ENDPOINT_URL_"+strings.ToUpper(service)), os.Getenv("AWS_ENDPOINT_URL"), p.settings[service+".endpoint_url"], p.settings["endpoint_url"])
}

func (p profile) region() string {
	return cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), p.settings["region"])
}

func (p profile) errorf(format string, args ...any) error {
	return input.Errorf(p.path, 0, "the profile %s "+format, append([]any{input.Quote(p.name)}, args...)...)
}

// source returns where the profile's credentials come from. via has the profiles that have led to it.
func (p profile) source(via ...string) (s3store.CredentialSource, error) {
	role, tokenFile := p.settings["role_arn"], p.settings["web_identity_token_file"]
	if role != "" && tokenFile != "" {
		return webIdentity{sts: p.sts(), role: role, tokenFile: tokenFile}, nil
	}
	base, err := p.baseSource(via)
	if role == "" || err != nil {
		return base, err
	}
	return assumedRole{
		sts: p.sts(), base: base, role: role, region: cmp.Or(p.region(), "us-east-1"),
		session: cmp.Or(p.settings["role_session_name"], "knothe"), externalID: p.settings["external_id"],
	}, nil
}

// baseSource returns the credentials themselves, or those with which the profile's role is assumed.
func (p profile) baseSource(via []string) (s3store.CredentialSource, error) {
	const longestChain = 8
	other, kind := p.settings["source_profile"], p.settings["credential_source"]
	switch {
	case len(via) > longestChain:
		return nil, p.errorf("is its own source, by way of %s", strings.Join(via[:3], ", "))
	case other != "" && other != p.name:
		source, err := readProfile(other)
		if err != nil {
			return nil, err
		}
		return source.source(append(via, p.name)...)
	case kind == "Ec2InstanceMetadata":
		return newInstance(p), nil
	case kind == "EcsContainer":
		return newContainer()
	case kind == "Environment":
		return environment{}, nil
	case kind != "":
		return nil, p.errorf("has a credential_source other than Ec2InstanceMetadata, EcsContainer and Environment")
	case p.settings["aws_access_key_id"] != "":
		_, err := p.keys()
		return profileKeys(p.name), err
	case p.settings["credential_process"] != "":
		return credentialProcess(p.settings["credential_process"]), nil
	}
	return nil, p.errorf("needs aws_access_key_id and aws_secret_access_key, a credential_process or a role. For single sign-on, "+
		"name a second profile with `credential_process = aws configure export-credentials --profile %s`", p.name)
}

func (p profile) keys() (s3store.Credentials, error) {
	keys := s3store.Credentials{AccessKeyID: p.settings["aws_access_key_id"], SecretAccessKey: p.settings["aws_secret_access_key"], SessionToken: p.settings["aws_session_token"]}
	if keys.AccessKeyID == "" || keys.SecretAccessKey == "" {
		return keys, p.errorf("needs aws_access_key_id and aws_secret_access_key")
	}
	return keys, nil
}

// profileKeys are read from the named profile's files each time, as a sign-on tool may rewrite those.
type profileKeys string

func (name profileKeys) Retrieve(context.Context) (s3store.Credentials, error) {
	p, err := readProfile(string(name))
	if err != nil {
		return s3store.Credentials{}, err
	}
	return p.keys()
}

// environment holds the keys that assume a profile's role.
type environment struct{}

func (environment) Retrieve(context.Context) (s3store.Credentials, error) {
	return s3store.Credentials{AccessKeyID: os.Getenv("AWS_ACCESS_KEY_ID"), SecretAccessKey: os.Getenv("AWS_SECRET_ACCESS_KEY"), SessionToken: os.Getenv("AWS_SESSION_TOKEN")}, nil
}
