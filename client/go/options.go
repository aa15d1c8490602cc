package authd

import (
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"authd.example/authd/authdv1"
)

// TokenOption says which token is wanted. What no option sets comes from the environment, and
// then from the config. A blank value is refused, so that an empty variable of yours cannot
// yield a broader token.
type TokenOption struct {
	apply func(*authdv1.GetTokenRequest) error
}

// Profile starts from this profile.
func Profile(profile string) TokenOption {
	return selecting("profile", profile, func(s *authdv1.Selection) { s.Profile = profile })
}

// Provider uses the login at this provider.
func Provider(provider string) TokenOption {
	return selecting("provider", provider, func(s *authdv1.Selection) { s.Provider = provider })
}

// Org asks for a token for this org.
func Org(org string) TokenOption {
	return selecting("org", org, func(s *authdv1.Selection) { s.Org = org })
}

// Workspace names the workspace to return beside the token.
func Workspace(workspace string) TokenOption {
	return selecting("workspace", workspace, func(s *authdv1.Selection) { s.Workspace = workspace })
}

// Audience asks for a token for this audience.
func Audience(audience string) TokenOption {
	return selecting("audience", audience, func(s *authdv1.Selection) { s.Audience = audience })
}

// Resource asks for a token for this RFC 8707 resource.
func Resource(resource string) TokenOption {
	return selecting("resource", resource, func(s *authdv1.Selection) { s.Resource = resource })
}

// Scope adds a scope.
func Scope(scope string) TokenOption {
	return selecting("scope", scope, func(s *authdv1.Selection) { s.Scopes = append(s.Scopes, scope) })
}

// MinTTL renews a token that has less than this left.
func MinTTL(ttl time.Duration) TokenOption {
	return TokenOption{func(request *authdv1.GetTokenRequest) error {
		if ttl < 0 {
			return newError(ReasonUsage, "MinTTL is negative", "give a duration of zero or more")
		}
		request.MinTtlSeconds = uint32(min(math.Ceil(ttl.Seconds()), math.MaxUint32))
		return nil
	}}
}

// ForceRefresh passes over the cached token, as after a server has refused it.
func ForceRefresh() TokenOption {
	return TokenOption{func(request *authdv1.GetTokenRequest) error {
		request.ForceRefresh = true
		return nil
	}}
}

// IDToken asks for the login's ID token.
func IDToken() TokenOption {
	return TokenOption{func(request *authdv1.GetTokenRequest) error {
		request.IdToken = true
		return nil
	}}
}

func selecting(name, value string, set func(*authdv1.Selection)) TokenOption {
	return TokenOption{func(request *authdv1.GetTokenRequest) error {
		if strings.TrimSpace(value) == "" {
			return newError(ReasonUsage, "the "+name+" is blank", "give a value, or leave it out")
		}
		if err := checkText(name, value); err != nil {
			return err
		}
		set(request.Selection)
		return nil
	}}
}

// checkText refuses what a message cannot carry.
func checkText(name, value string) error {
	if !utf8.ValidString(value) {
		return newError(ReasonUsage, "the "+name+" is not UTF-8", "give it as UTF-8")
	}
	return nil
}

func buildRequest(options []TokenOption) (*authdv1.GetTokenRequest, error) {
	request := &authdv1.GetTokenRequest{Selection: &authdv1.Selection{}}
	for _, option := range options {
		if option.apply == nil {
			return nil, newError(ReasonUsage, "a TokenOption is blank", "make it with a function such as Org")
		}
		if err := option.apply(request); err != nil {
			return nil, err
		}
	}
	return request, nil
}
