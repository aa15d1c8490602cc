package authd

import (
	"net/http"
	"slices"
)

// HostRuleTransport returns a transport that gives each request the token of the host rule for its
// URL. With no rule a request goes without. A nil base means [http.DefaultTransport].
//
// After a 401 the token is renewed and the request is sent once more. Once a redirect has left the
// first origin, no token is sent again. A request with its own Authorization is left alone.
func (c *Client) HostRuleTransport(base http.RoundTripper) http.RoundTripper {
	return transport{base: base, scope: hostRules{c}}
}

// OriginTransport returns a transport that gives the selected token to requests for one origin,
// https://host[:port], and no other. Otherwise it behaves as [Client.HostRuleTransport] does.
func (c *Client) OriginTransport(base http.RoundTripper, origin string, options ...TokenOption) (http.RoundTripper, error) {
	parsed, err := parseOrigin(origin)
	if err != nil {
		return nil, err
	}
	// A mistake in the options shows here, and not at the first request.
	if _, err := buildRequest(options); err != nil {
		return nil, err
	}
	return transport{base: base, scope: oneOrigin{client: c, origin: parsed, options: slices.Clone(options)}}, nil
}

type transport struct {
	base  http.RoundTripper
	scope scope
}

// RoundTrip sends one hop. The token goes on a copy of the request, so that [http.Client] cannot
// copy it to the next.
func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if !mayHaveToken(request) {
		return t.next().RoundTrip(request)
	}

	token, err := t.scope.tokenFor(request.Context(), request.URL)
	if err != nil {
		if request.Body != nil {
			_ = request.Body.Close()
		}
		return nil, err
	}
	if token == nil {
		return t.next().RoundTrip(request)
	}

	response, err := t.send(request, token)
	if err != nil || response.StatusCode != http.StatusUnauthorized {
		return response, err
	}
	return t.renew(request, token, response)
}

// CloseIdleConnections passes on [http.Client.CloseIdleConnections].
func (t transport) CloseIdleConnections() {
	(&http.Client{Transport: t.next()}).CloseIdleConnections()
}

// renew replaces the rejected token, and sends the request again if it can.
func (t transport) renew(request *http.Request, rejected *Token, refusal *http.Response) (*http.Response, error) {
	renewed, err := t.scope.replacement(request.Context(), request.URL, rejected)
	if err != nil {
		_ = refusal.Body.Close()
		return nil, err
	}

	hasBody := request.Body != nil && request.Body != http.NoBody
	if renewed == nil || renewed.isSameAs(rejected) || (hasBody && request.GetBody == nil) {
		return refusal, nil
	}
	_ = refusal.Body.Close()

	again := request.Clone(request.Context())
	if hasBody {
		again.Body, err = request.GetBody()
		if err != nil {
			return nil, err
		}
	}
	return t.send(again, renewed)
}

func (t transport) send(request *http.Request, token *Token) (*http.Response, error) {
	outgoing := request.Clone(request.Context())
	if outgoing.Header == nil {
		outgoing.Header = http.Header{}
	}
	name, value := token.Header()
	outgoing.Header.Set(name, value.Reveal())

	response, err := t.next().RoundTrip(outgoing)
	if err != nil {
		return nil, err
	}
	// Whoever logs the response's request will not find the token in it.
	response.Request = request
	return response, nil
}

func (t transport) next() http.RoundTripper {
	if t.base == nil {
		return http.DefaultTransport
	}
	return t.base
}

func mayHaveToken(request *http.Request) bool {
	return isHTTP(request.URL) && request.Header.Get("Authorization") == "" && staysInOrigin(request)
}

// staysInOrigin reports whether every hop that led to this request had its origin.
func staysInOrigin(request *http.Request) bool {
	for hop := request; hop.Response != nil; hop = hop.Response.Request {
		earlier := hop.Response.Request
		if earlier == nil || originOf(earlier.URL) != originOf(request.URL) {
			return false
		}
	}
	return true
}
