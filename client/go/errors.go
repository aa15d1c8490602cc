package authd

import (
	"errors"
	"strings"
	"unicode"
)

// Reason is why a call failed. A newer daemon may give one that is not listed here.
type Reason string

// The reasons. The proto describes each.
const (
	ReasonOther                 Reason = "OTHER"
	ReasonUsage                 Reason = "USAGE"
	ReasonConfig                Reason = "CONFIG"
	ReasonLoginRequired         Reason = "LOGIN_REQUIRED"
	ReasonDenied                Reason = "DENIED"
	ReasonInvalidToken          Reason = "INVALID_TOKEN"
	ReasonProviderUnavailable   Reason = "PROVIDER_UNAVAILABLE"
	ReasonRefreshOutcomeUnknown Reason = "REFRESH_OUTCOME_UNKNOWN"
	ReasonKeyringLocked         Reason = "KEYRING_LOCKED"
	ReasonStoreUnavailable      Reason = "STORE_UNAVAILABLE"
	ReasonAgentLocked           Reason = "AGENT_LOCKED"
	ReasonDaemonUnreachable     Reason = "DAEMON_UNREACHABLE"
	ReasonNoHostRule            Reason = "NO_HOST_RULE"
	ReasonSecretRequired        Reason = "SECRET_REQUIRED"
	ReasonLifetimeTooShort      Reason = "LIFETIME_TOO_SHORT"
	ReasonLimitExceeded         Reason = "LIMIT_EXCEEDED"
)

// Error is what failed, and what to do next. It never holds a secret or a control character.
type Error struct {
	Reason  Reason
	Message string
	// Remedy is empty if nothing is known to help.
	Remedy string
}

// Error returns the message and the remedy on one line.
func (e *Error) Error() string {
	if e.Remedy == "" {
		return e.Message
	}
	return e.Message + "; " + e.Remedy
}

// ReasonOf returns the reason of the [*Error] that err is or wraps, or "" if there is none.
func ReasonOf(err error) Reason {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Reason
	}
	return ""
}

func newError(reason Reason, message, remedy string) *Error {
	return &Error{Reason: reason, Message: printable(message), Remedy: printable(remedy)}
}

// printable replaces whatever could move a cursor, split a line or reorder text.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		reordersText := (r >= '\u2028' && r <= '\u202e') || (r >= '\u2066' && r <= '\u2069')
		if unicode.IsControl(r) || reordersText {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
