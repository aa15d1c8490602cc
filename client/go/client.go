package authd

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"

	"authd.example/authd/authdv1"
)

const maxRememberedWarnings = 64

// Client is a handle on the daemon. It connects when it is called, lets go when it is idle, and
// needs no closing. Goroutines may share it.
type Client struct {
	daemon daemon
	// daemonErr waits for a call that needs the daemon, which one served by AUTHD_TOKEN does not.
	daemonErr        error
	readsEnvironment bool
	connections      *http.Transport
	logger           *slog.Logger

	// startTurn holds a value while a goroutine starts the daemon.
	startTurn chan struct{}

	warnedLock sync.Mutex
	warned     map[string]bool
}

// ClientOption changes a new [Client].
type ClientOption func(*Client)

// WithoutAutostart makes a call fail with [ReasonDaemonUnreachable] where it would have started
// the daemon.
func WithoutAutostart() ClientOption {
	return func(c *Client) { c.daemon.mayStart = false }
}

// WithLogger sends the daemon's warnings to logger, and not to [slog.Default].
func WithLogger(logger *slog.Logger) ClientOption {
	return func(c *Client) { c.logger = logger }
}

// FromEnv returns a client that behaves as auth-client does: it follows every AUTHD_* variable and
// the working directory, and starts the daemon if none runs.
func FromEnv(options ...ClientOption) *Client {
	found, err := daemonFromEnv()
	client := newClient(found, err, options)
	client.readsEnvironment = true
	return client
}

// At returns a client of the daemon at a socket or pipe. It reads no variable and starts nothing.
func At(address string, options ...ClientOption) *Client {
	found, err := daemonAt(address)
	return newClient(found, err, options)
}

// Token gets a valid token. With no login it fails with [ReasonLoginRequired], and opens no browser.
func (c *Client) Token(ctx context.Context, options ...TokenOption) (*Token, error) {
	request, err := buildRequest(options)
	if err != nil {
		return nil, err
	}
	if c.readsEnvironment {
		request.Selection.Ambient = ambient()
	}

	given, err := c.givenToken(request.Selection)
	if given != nil || err != nil {
		return given, err
	}

	reply, err := call[authdv1.Token](ctx, c, "GetToken", request)
	if err != nil {
		return nil, err
	}
	return c.accept(ctx, reply)
}

// HostCredential gets the credential for a URL, or fails with [ReasonNoHostRule]. AUTHD_TOKEN and
// AUTHD_API_KEY replace the token, but never the need for a rule.
func (c *Client) HostCredential(ctx context.Context, url string) (*HostCredential, error) {
	token, err := c.givenToken(nil)
	if err != nil {
		return nil, err
	}

	reply, err := c.askHostRule(ctx, &authdv1.GetHostCredentialRequest{Url: url, RuleOnly: token != nil})
	if err != nil {
		return nil, err
	}
	if printable(reply.GetUsername()) != reply.GetUsername() {
		return nil, newError(ReasonConfig,
			"the host rule's username holds a control character",
			"correct `username` in config.toml")
	}

	if token == nil {
		token, err = c.accept(ctx, reply.GetToken())
		if err != nil {
			return nil, err
		}
	}
	return &HostCredential{Username: reply.GetUsername(), Token: token}, nil
}

// HasHostRule reports whether a host rule covers a URL. No token is fetched.
func (c *Client) HasHostRule(ctx context.Context, url string) (bool, error) {
	_, err := c.askHostRule(ctx, &authdv1.GetHostCredentialRequest{Url: url, RuleOnly: true})
	if ReasonOf(err) == ReasonNoHostRule {
		return false, nil
	}
	return err == nil, err
}

// DropHostToken forgets the cached token for a URL if it is the rejected one, or whichever it is
// if rejected is the zero Secret. The login stays. With no rule it fails with [ReasonNoHostRule].
func (c *Client) DropHostToken(ctx context.Context, url string, rejected Secret) error {
	if err := cmp.Or(checkText("URL", url), checkText("token", rejected.Reveal())); err != nil {
		return err
	}

	request := &authdv1.DropHostTokenRequest{Url: url, Token: rejected.Reveal()}
	_, err := call[authdv1.Empty](ctx, c, "DropHostToken", request)
	return err
}

func newClient(found daemon, daemonErr error, options []ClientOption) *Client {
	client := &Client{
		daemon:      found,
		daemonErr:   daemonErr,
		connections: newConnections(found.address),
		startTurn:   make(chan struct{}, 1),
		warned:      map[string]bool{},
	}
	for _, option := range options {
		option(client)
	}
	return client
}

func (c *Client) givenToken(selection *authdv1.Selection) (*Token, error) {
	if !c.readsEnvironment {
		return nil, nil
	}
	return givenToken(selection)
}

func (c *Client) accept(ctx context.Context, reply *authdv1.Token) (*Token, error) {
	c.warn(ctx, reply.GetWarnings())
	return tokenFromReply(reply)
}

func (c *Client) askHostRule(ctx context.Context, request *authdv1.GetHostCredentialRequest) (*authdv1.HostCredential, error) {
	if err := checkText("URL", request.GetUrl()); err != nil {
		return nil, err
	}
	return call[authdv1.HostCredential](ctx, c, "GetHostCredential", request)
}

// startDaemon starts the daemon, unless another goroutine did while this one waited for its turn.
func (c *Client) startDaemon(ctx context.Context) error {
	select {
	case c.startTurn <- struct{}{}:
		defer func() { <-c.startTurn }()
	case <-ctx.Done():
		return ctx.Err()
	}

	connection, err := dial(ctx, c.daemon.address)
	if errors.Is(err, errNobodyListens) {
		return c.daemon.start(ctx)
	}
	if err != nil {
		return err
	}
	return connection.Close()
}

// warn logs each warning once, since the daemon repeats it in every reply.
func (c *Client) warn(ctx context.Context, warnings []string) {
	for _, warning := range warnings {
		isNew := c.remember(warning)
		if isNew {
			cmp.Or(c.logger, slog.Default()).WarnContext(ctx, "authd: "+printable(warning))
		}
	}
}

// remember notes a warning, and reports whether it is new.
func (c *Client) remember(warning string) bool {
	c.warnedLock.Lock()
	defer c.warnedLock.Unlock()

	if c.warned[warning] {
		return false
	}
	if len(c.warned) >= maxRememberedWarnings {
		clear(c.warned)
	}
	c.warned[warning] = true
	return true
}
