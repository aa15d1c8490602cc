//go:build linux || darwin

package authd

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"testing"
	"time"
)

func TestOnlyASocketKnownToBeOursPasses(t *testing.T) {
	for _, c := range []struct {
		peer, own                 int
		isEveryUserMapped, passes bool
	}{
		{1000, 1000, false, true},
		{0, 1000, true, false},
		{1000, 0, true, false},
		{overflowUID, overflowUID, true, true},
		{overflowUID, overflowUID, false, false},
	} {
		err := checkOwner(c.peer, c.own, func() bool { return c.isEveryUserMapped })
		if (err == nil) != c.passes {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestTheContextEndsACall(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	neverAnswers, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	defer neverAnswers.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := At(path).Token(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
