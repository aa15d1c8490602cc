package authd

import (
	"fmt"
	"io"
	"strings"
	"time"

	"authd.example/authd/authdv1"
)

const mask = "[redacted]"

// lastUnixTime is the end of the year 9999, the last time that RFC 3339 can show.
const lastUnixTime = 253_402_300_799

// Secret is text that only [Secret.Reveal] shows. fmt, slog and encoding/json give a mask.
type Secret struct {
	// A function, because fmt prints the fields of a value that it finds in an unexported field.
	reveal func() string
}

// NewSecret wraps text.
func NewSecret(text string) Secret {
	return Secret{reveal: func() string { return text }}
}

// Reveal returns the text itself.
func (s Secret) Reveal() string {
	if s.reveal == nil {
		return ""
	}
	return s.reveal()
}

// Format writes the mask, whatever the verb.
func (Secret) Format(state fmt.State, _ rune) {
	_, _ = io.WriteString(state, mask)
}

// MarshalText returns the mask.
func (Secret) MarshalText() ([]byte, error) {
	return []byte(mask), nil
}

// Kind is how a token is sent.
type Kind string

// The kinds of token.
const (
	Bearer Kind = "bearer"
	APIKey Kind = "api-key"
)

// Token is an access token, ID token or API key, and what the request resolved to.
type Token struct {
	Secret Secret
	Kind   Kind
	// ExpiresAt is zero if the end is not known.
	ExpiresAt time.Time
	Provider  string
	Profile   string
	Org       string
	Workspace string
	Audience  string
	Resource  string
	Scopes    []string
	// Audiences is every audience that the token names. An opaque token names none.
	Audiences []string
	// Confirmed is which of "org", "audience" and "scope" the token's own claims bear out.
	Confirmed []string
	// OrgID and WorkspaceID are set where the provider's config says to resolve slugs.
	OrgID       string
	WorkspaceID string
}

// Header returns the name and value of the HTTP header that carries the token.
func (t *Token) Header() (name string, value Secret) {
	if t.Kind == APIKey {
		return "X-API-Key", t.Secret
	}
	return "Authorization", NewSecret("Bearer " + t.Secret.Reveal())
}

// HostCredential is what a host rule gives for a URL.
type HostCredential struct {
	// Username is for protocols that need one beside the token.
	Username string
	Token    *Token
}

func (t *Token) isSameAs(other *Token) bool {
	return t.Secret.Reveal() == other.Secret.Reveal()
}

// tokenFromReply checks and converts a reply. Behind a forwarded socket it is another machine's word.
func tokenFromReply(reply *authdv1.Token) (*Token, error) {
	if !fitsHeader(reply.GetToken()) {
		return nil, newError(ReasonInvalidToken,
			"the daemon sent a token that is empty or is not printable ASCII",
			"run `auth-client doctor`")
	}

	token := &Token{
		Secret:      NewSecret(reply.GetToken()),
		Kind:        Bearer,
		Provider:    reply.GetProvider(),
		Profile:     reply.GetProfile(),
		Org:         reply.GetOrg(),
		Workspace:   reply.GetWorkspace(),
		Audience:    reply.GetAudience(),
		Resource:    reply.GetResource(),
		Scopes:      reply.GetScopes(),
		Audiences:   reply.GetAudiences(),
		Confirmed:   reply.GetConfirmed(),
		OrgID:       reply.GetOrgId(),
		WorkspaceID: reply.GetWorkspaceId(),
	}
	if reply.GetKind() == authdv1.TokenKind_TOKEN_KIND_API_KEY {
		token.Kind = APIKey
	}
	if reply.GetExpiresAt() > 0 {
		token.ExpiresAt = time.Unix(min(reply.GetExpiresAt(), lastUnixTime), 0)
	}
	return token, nil
}

// fitsHeader reports whether text is printable ASCII, and not empty.
func fitsHeader(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}
