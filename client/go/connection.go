package authd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

const (
	connectTimeout = 10 * time.Second

	// A silent daemon is pinged after pingInterval, and given up on after silenceLimit in all.
	pingInterval = 3 * time.Second
	silenceLimit = 15 * time.Second

	// idleTime is shorter than pingInterval, so an idle program sends no pings and holds no socket.
	idleTime = 2 * time.Second
)

var (
	errNobodyListens = errors.New("nobody listens")

	errStuck = newError(ReasonDaemonUnreachable,
		"the daemon does not answer, and may be suspended or stuck",
		"try again, or run `auth-client doctor`")
)

// newConnections returns a pool of HTTP/2 connections to address, each checked to be this user's.
func newConnections(address string) *http.Transport {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)

	return &http.Transport{
		Protocols:       &protocols,
		IdleConnTimeout: idleTime,
		// watchedConn gives up before the ping does, with an error that says why.
		HTTP2: &http.HTTP2Config{SendPingTimeout: pingInterval, PingTimeout: 2 * silenceLimit},
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dial(ctx, address)
		},
	}
}

func dial(ctx context.Context, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()

	connection, err := dialOwn(ctx, address)
	if errors.Is(err, errNobodyListens) {
		return nil, err
	}
	if err != nil {
		return nil, newError(ReasonDaemonUnreachable,
			fmt.Sprintf("cannot use the socket %s: %v", address, err),
			"check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own")
	}
	return watchedConn{connection}, nil
}

// watchedConn is a connection whose reads fail with errStuck after silenceLimit.
type watchedConn struct {
	net.Conn
}

func (c watchedConn) Read(buffer []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}

	count, err := c.Conn.Read(buffer)
	if os.IsTimeout(err) {
		return count, errStuck
	}
	return count, err
}

// sleep waits for the pause to pass or the context to end.
func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
