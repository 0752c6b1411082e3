package s3store

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/minio/minio-go/v7"
)

// conditions is what is known of the service's answer to If-None-Match.
type conditions struct {
	honoured atomic.Bool
	// probing guards probed.
	probing sync.Mutex
	probed  bool
}

// create uploads an object unless it exists. Until the service is known to see to
// that, it looks first.
func (s *store) create(ctx context.Context, object string, data []byte) error {
	var options minio.PutObjectOptions
	options.SetMatchETagExcept("*")
	upload := func() error { return s.upload(ctx, object, data, options) }
	if s.conditions.honoured.Load() {
		return upload()
	}
	// A refused look is left to the upload, whose refusal comes with a reason.
	switch _, err := s.client.StatObject(ctx, s.bucket, object, minio.StatObjectOptions{}); {
	case err == nil:
		return minio.ErrorResponse{StatusCode: http.StatusPreconditionFailed, Code: minio.PreconditionFailed}
	case mayPass(err):
		return err
	}
	if err := upload(); err != nil {
		return err
	}
	s.probe(ctx, upload)
	return nil
}

// probe repeats an upload that has succeeded, which the service must refuse. So it
// leaves nothing behind, and needs no right that a writer lacks.
func (s *store) probe(ctx context.Context, upload func() error) {
	c := &s.conditions
	c.probing.Lock()
	defer c.probing.Unlock()
	if c.probed {
		return
	}
	err := upload()
	c.honoured.Store(code(err) == minio.PreconditionFailed)
	c.probed = err == nil || c.honoured.Load()
	if err == nil {
		slog.WarnContext(ctx, "this S3 service ignores If-None-Match, so Knothe looks before each write. "+
			"Two runs that write at once can still replace each other's objects: give each a prefix of its own", "host", s.retrier.host)
	}
}
