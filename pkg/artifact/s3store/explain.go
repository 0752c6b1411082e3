package s3store

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"

	"github.com/minio/minio-go/v7"
)

const (
	unknownKey  = "the service does not know this key; check the access key, and that the endpoint is the service that gave it"
	wrongRegion = "the bucket is in another region; set that region, or none"
	staleToken  = "the temporary credentials have expired or do not fit the key; renew them, then run the same command again to resume"
)

// remedies says by S3's error code what is wrong, and what a user can do.
var remedies = map[string]string{
	"InvalidAccessKeyId":           unknownKey,
	"XAdminUserNotFound":           unknownKey, // versitygw's
	"SignatureDoesNotMatch":        "the secret does not fit; check the access key and its secret",
	"ExpiredToken":                 staleToken,
	"InvalidToken":                 staleToken,
	"TokenRefreshRequired":         staleToken,
	"RequestTimeTooSkewed":         "this host's clock is too far from the service's; set it right",
	"AuthorizationHeaderMalformed": wrongRegion,
	"PermanentRedirect":            wrongRegion,
	"InvalidRegion":                wrongRegion,
	"BucketAlreadyExists":          "someone else has a bucket of this name; choose another",
	"NotImplemented":               "the service lacks something that Knothe needs, most likely uploads with If-None-Match; upgrade it, or use a shared directory",
}

// explain adds what to do about the refusals that a user can mend.
func explain(err error) error {
	response, _ := errors.AsType[minio.ErrorResponse](err)
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	remedy := remedies[response.Code]
	switch status := response.StatusCode; {
	case status == http.StatusInsufficientStorage || response.Code == "QuotaExceeded":
		return fmt.Errorf("the S3 service's disk is full (%w); free some space, then run the same command again to resume", err)
	case distrusted:
		return fmt.Errorf("%w; if your own authority signed the service's certificate, name its file in SSL_CERT_FILE", err)
	case errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("%w; start the endpoint with http://", err)
	case status == http.StatusForbidden:
		remedy = cmp.Or(remedy, "check the access key, its secret and its rights to read, write, list and delete in the bucket")
	case status == http.StatusMethodNotAllowed:
		remedy = "check that the endpoint is the service's S3 port, and not its web console"
	}
	if remedy == "" {
		return err
	}
	return fmt.Errorf("S3 refused (%w): %s", err, remedy)
}
