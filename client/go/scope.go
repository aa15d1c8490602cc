package authd

import (
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// scope gives each URL its token, or nil if the URL is to go without.
type scope interface {
	tokenFor(ctx context.Context, target *url.URL) (*Token, error)
	// replacement is the token for a URL whose server refused one. It may be the same one.
	replacement(ctx context.Context, target *url.URL, rejected *Token) (*Token, error)
}

// hostRules gives each URL the token of the host rule that covers it.
type hostRules struct {
	client *Client
}

func (s hostRules) tokenFor(ctx context.Context, target *url.URL) (*Token, error) {
	credential, err := s.client.HostCredential(ctx, withoutQuery(target))
	if ReasonOf(err) == ReasonNoHostRule {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return credential.Token, nil
}

func (s hostRules) replacement(ctx context.Context, target *url.URL, rejected *Token) (*Token, error) {
	err := s.client.DropHostToken(ctx, withoutQuery(target), rejected.Secret)
	if err != nil && ReasonOf(err) != ReasonNoHostRule {
		return nil, err
	}
	return s.tokenFor(ctx, target)
}

// oneOrigin gives the URLs of one origin the token that the options select.
type oneOrigin struct {
	client  *Client
	origin  origin
	options []TokenOption
}

func (s oneOrigin) tokenFor(ctx context.Context, target *url.URL) (*Token, error) {
	if originOf(target) != s.origin {
		return nil, nil
	}
	return s.client.Token(ctx, s.options...)
}

func (s oneOrigin) replacement(ctx context.Context, _ *url.URL, rejected *Token) (*Token, error) {
	// Another request may have met the same refusal, and had the token renewed already.
	current, err := s.client.Token(ctx, s.options...)
	if err != nil || !current.isSameAs(rejected) {
		return current, err
	}
	return s.client.Token(ctx, append(slices.Clone(s.options), ForceRefresh())...)
}

// origin is a scheme, host and port in normal form.
type origin struct {
	scheme, host, port string
}

func originOf(target *url.URL) origin {
	return origin{
		scheme: target.Scheme,
		host:   asciiLowerCase(target.Hostname()),
		port:   cmp.Or(target.Port(), defaultPorts[target.Scheme]),
	}
}

func parseOrigin(text string) (origin, error) {
	parsed, err := url.Parse(text)
	if err != nil || !isHTTP(parsed) || !strings.EqualFold(strings.TrimSuffix(text, "/"), parsed.Scheme+"://"+parsed.Host) {
		return origin{}, newError(ReasonUsage,
			"the origin is not valid",
			"write it as https://host[:port]; for a part of a host, use a host rule")
	}

	result := originOf(parsed)
	if !result.isSecure() {
		return origin{}, newError(ReasonUsage, "a token for "+text+" would travel in clear", "use https")
	}
	return result, nil
}

// isSecure reports whether a token may go there: over HTTPS, or to loopback.
func (o origin) isSecure() bool {
	if o.scheme == "https" || o.host == "localhost" {
		return true
	}
	address, err := netip.ParseAddr(o.host)
	return err == nil && address.IsLoopback()
}

func isHTTP(target *url.URL) bool {
	return defaultPorts[target.Scheme] != "" && target.Hostname() != "" && target.Opaque == ""
}

// withoutQuery returns what a host rule compares. A query may hold secrets.
func withoutQuery(target *url.URL) string {
	return (&url.URL{Scheme: target.Scheme, Host: target.Host, Path: target.Path, RawPath: target.RawPath}).String()
}

// asciiLowerCase leaves other letters alone. strings.ToLower would make "İ" an "i", and so take
// one host for another.
func asciiLowerCase(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, text)
}
