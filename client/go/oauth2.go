package authd

import (
	"context"
	"slices"

	"golang.org/x/oauth2"
)

// TokenSource returns a source that asks the daemon at each call, under ctx.
//
// It is for libraries that take one. For plain HTTP use [Client.OriginTransport]: the client of
// [oauth2.NewClient] sends the token to every host, redirects included, and does not renew it after
// a 401. An [oauth2.Token] is not masked, and cannot carry an API key.
func (c *Client) TokenSource(ctx context.Context, options ...TokenOption) oauth2.TokenSource {
	return tokenSource{ctx: ctx, client: c, options: slices.Clone(options)}
}

type tokenSource struct {
	ctx     context.Context
	client  *Client
	options []TokenOption
}

func (s tokenSource) Token() (*oauth2.Token, error) {
	token, err := s.client.Token(s.ctx, s.options...)
	if err != nil {
		return nil, err
	}
	if token.Kind == APIKey {
		return nil, newError(ReasonUsage,
			"the credential is an API key, which a TokenSource would send as a bearer token",
			"use OriginTransport or HostRuleTransport")
	}

	return &oauth2.Token{
		AccessToken: token.Secret.Reveal(),
		TokenType:   "Bearer",
		Expiry:      token.ExpiresAt,
	}, nil
}
