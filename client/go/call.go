package authd

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
)

const (
	maxReplyBytes = 4 * 1024 * 1024

	// replyTimeout is for a daemon that answers pings and never the call. A confirmation prompt
	// can take minutes.
	replyTimeout = 15 * time.Minute

	warningKey = "authd-warning-bin"
)

// retryPauses come before each new try of a call that met a daemon going away.
var retryPauses = []time.Duration{
	0, 20 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond,
	500 * time.Millisecond, time.Second, 2 * time.Second,
}

// goneError says that the daemon went away, so the same call could work on a new connection.
type goneError struct {
	failure *Error
}

func (e goneError) Error() string {
	return e.failure.Error()
}

// call makes a call that is safe to repeat, and repeats it if the daemon goes away meanwhile.
func call[Reply, Request any](ctx context.Context, c *Client, method string, request *Request) (*Reply, error) {
	if c.daemonErr != nil {
		return nil, c.daemonErr
	}

	for try := 0; ; try++ {
		reply, err := callOrStart[Reply](ctx, c, method, request)
		if errors.Is(err, errNobodyListens) {
			if try == 0 && !c.daemon.mayStart {
				return nil, c.daemon.notRunning()
			}
			// It was there a moment ago, so whoever runs it may be restarting it.
			err = goneError{c.daemon.notRunning()}
		}

		gone, isGone := errors.AsType[goneError](err)
		if !isGone {
			return reply, err
		}
		if try == len(retryPauses) {
			return nil, gone.failure
		}

		c.connections.CloseIdleConnections()
		if err := sleep(ctx, retryPauses[try]); err != nil {
			return nil, err
		}
	}
}

// callOrStart makes the call, and starts the daemon for it if nobody listens and that is allowed.
func callOrStart[Reply, Request any](ctx context.Context, c *Client, method string, request *Request) (*Reply, error) {
	reply, err := callOnce[Reply](ctx, c, method, request)
	if !errors.Is(err, errNobodyListens) || !c.daemon.mayStart {
		return reply, err
	}

	if err := c.startDaemon(ctx); err != nil {
		return nil, err
	}
	return callOnce[Reply](ctx, c, method, request)
}

func callOnce[Reply, Request any](ctx context.Context, c *Client, method string, request *Request) (*Reply, error) {
	// The caller's deadline is not sent along: the daemon's own timeout would race it.
	limited, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	defer time.AfterFunc(replyTimeout, cancel).Stop()

	rpc := connect.NewClient[Request, Reply](
		&http.Client{Transport: c.connections},
		"http://localhost/authd.v1.Authd/"+method,
		connect.WithGRPC(),
		connect.WithReadMaxBytes(maxReplyBytes),
	)
	response, err := rpc.CallUnary(limited, connect.NewRequest(request))

	switch {
	case err == nil:
		c.warn(ctx, warningsIn(response.Header()))
		c.warn(ctx, warningsIn(response.Trailer()))
		return response.Msg, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case limited.Err() != nil:
		return nil, errStuck
	}

	if status, ok := errors.AsType[*connect.Error](err); ok {
		c.warn(ctx, warningsIn(status.Meta()))
	}
	return nil, classify(err)
}

// classify turns a failed call's error into errNobodyListens, a goneError or an *Error.
func classify(err error) error {
	if errors.Is(err, errNobodyListens) {
		return errNobodyListens
	}
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure
	}

	status, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return lost(err.Error())
	}
	if info := errorInfo(status); info != nil {
		failure := newError(Reason(printable(info.GetReason())), status.Message(), info.GetMetadata()["remedy"])
		if failure.Reason == ReasonDaemonUnreachable {
			return goneError{failure}
		}
		return failure
	}

	switch status.Code() {
	case connect.CodeUnimplemented:
		return newError(ReasonDaemonUnreachable,
			"the running daemon is older than this client",
			"run `auth-client daemon stop`; the next call starts the new one")
	case connect.CodeResourceExhausted, connect.CodeOutOfRange:
		return newError(ReasonLimitExceeded, status.Message(), "")
	default:
		return lost(status.Message())
	}
}

func lost(cause string) goneError {
	return goneError{newError(ReasonDaemonUnreachable,
		"lost the connection to the daemon: "+cause,
		"try again, or run `auth-client doctor`")}
}

func errorInfo(status *connect.Error) *errdetails.ErrorInfo {
	for _, detail := range status.Details() {
		value, err := detail.Value()
		if info, ok := value.(*errdetails.ErrorInfo); err == nil && ok && info.GetDomain() == "authd" {
			return info
		}
	}
	return nil
}

func warningsIn(metadata http.Header) []string {
	var warnings []string
	for _, encoded := range metadata.Values(warningKey) {
		if text, err := connect.DecodeBinaryHeader(encoded); err == nil {
			warnings = append(warnings, string(text))
		}
	}
	return warnings
}
