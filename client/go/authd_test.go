// These need no daemon. tests/e2e/libraries has the rest.

package authd

import (
	"math"
	"net/url"
	"testing"
	"time"

	"authd.example/authd/authdv1"
)

func TestATokenThatCouldSplitAHeaderIsRefused(t *testing.T) {
	for _, text := range []string{"", "a\nb", "a\rb", "a\x00", "é"} {
		if _, err := tokenFromReply(&authdv1.Token{Token: text}); ReasonOf(err) != ReasonInvalidToken {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func TestAnyExpiryCanBeShown(t *testing.T) {
	const unknown = "0001-01-01T00:00:00Z"
	for seconds, want := range map[int64]string{math.MaxInt64: "9999-12-31T23:59:59Z", 0: unknown, -1: unknown} {
		token, err := tokenFromReply(&authdv1.Token{Token: "t", ExpiresAt: seconds})
		if err != nil {
			t.Fatal(err)
		}
		if got := token.ExpiresAt.UTC().Format(time.RFC3339); got != want {
			t.Errorf("%d gave %s, want %s", seconds, got, want)
		}
	}
}

func TestAnErrorIsPrintable(t *testing.T) {
	got := newError(ReasonDenied, "a\x1b[2J", "b\n\u202ec").Error()
	if want := "a\ufffd[2J; b\ufffd\ufffdc"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMistakenOptionsAreRefused(t *testing.T) {
	for index, option := range []TokenOption{{}, MinTTL(-time.Second), Org("\xff")} {
		if _, err := buildRequest([]TokenOption{option}); ReasonOf(err) != ReasonUsage {
			t.Errorf("option %d gave %v", index, err)
		}
	}
}

func TestOriginsAreComparedWhole(t *testing.T) {
	own, err := parseOrigin("https://api.example.com/")
	if err != nil {
		t.Fatal(err)
	}

	for text, want := range map[string]bool{
		"HTTPS://API.example.com:443/a?b":    true,
		"http://api.example.com":             false,
		"https://api.example.com:8443":       false,
		"https://api.example.com.test":       false,
		"https://api.example.com@other.test": false,
		"https://apİ.example.com":            false,
	} {
		target, err := url.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := originOf(target) == own; got != want {
			t.Errorf("%s: same origin is %v, want %v", text, got, want)
		}
	}
}
