package authd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// startTimeout is for an auth-client that hangs. It gives up by itself after 45 seconds.
const startTimeout = 60 * time.Second

const exitConfig = 2

const startRemedy = "run `auth-client daemon start`"

// daemon is where a daemon listens, and whether this client may start it.
type daemon struct {
	address         string
	isNamedOutright bool
	mayStart        bool
	// customHome is AUTHD_HOME as an absolute path, or empty.
	customHome string
}

func daemonAt(path string) (daemon, error) {
	address, err := socketAddress(path)
	return daemon{address: address, isNamedOutright: true}, err
}

// daemonFromEnv finds the daemon of AUTHD_SOCK, else of AUTHD_HOME, else the user's own.
func daemonFromEnv() (daemon, error) {
	if path := os.Getenv("AUTHD_SOCK"); path != "" {
		return daemonAt(path)
	}

	found := daemon{
		mayStart: slices.Contains([]string{"", "0", "false"}, variable("AUTHD_NO_AUTOSTART")),
	}
	home, err := defaultHome()
	if chosen := os.Getenv("AUTHD_HOME"); chosen != "" {
		home, err = filepath.Abs(chosen)
		found.customHome = home
	}
	if err != nil {
		return daemon{}, newError(ReasonConfig,
			"cannot tell where the daemon's directory is: "+err.Error(),
			"set AUTHD_HOME to an absolute path")
	}

	found.address, err = socketAddress(filepath.Join(home, "authd.sock"))
	return found, err
}

// start runs `auth-client daemon start`, which starts one daemon however many callers ask.
func (d daemon) start(ctx context.Context) error {
	// LookPath refuses a relative entry of PATH, which would run a file of the current project.
	program, err := exec.LookPath("auth-client")
	if err != nil {
		return newError(ReasonDaemonUnreachable,
			"cannot start the daemon: auth-client is not on PATH",
			"install authd, or add its directory to PATH")
	}

	limited, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()

	var output bytes.Buffer
	command := exec.CommandContext(limited, program, "daemon", "start")
	command.Stderr = &output
	command.WaitDelay = time.Second
	// These name this client's daemon, even if the variables have changed since it was made.
	command.Env = append(os.Environ(), "AUTHD_SOCK=", "AUTHD_HOME="+d.customHome)

	err = command.Run()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return startFailure(err, output.String())
	}
}

func (d daemon) notRunning() *Error {
	remedy := startRemedy
	if d.isNamedOutright {
		remedy = "start or forward the daemon that serves it, or unset AUTHD_SOCK"
	}
	return newError(ReasonDaemonUnreachable, "no daemon is running at "+d.address, remedy)
}

// startFailure passes on the "error:" and "hint:" lines of auth-client.
func startFailure(cause error, output string) *Error {
	said := map[string]string{}
	for line := range strings.Lines(output) {
		label, text, _ := strings.Cut(line, ": ")
		said[label] = strings.TrimSpace(text)
	}

	reason := ReasonDaemonUnreachable
	if exit, ok := errors.AsType[*exec.ExitError](cause); ok && exit.ExitCode() == exitConfig {
		reason = ReasonConfig
	}
	return newError(reason,
		cmp.Or(said["error"], "cannot start the daemon: auth-client: "+cause.Error()),
		cmp.Or(said["hint"], startRemedy))
}
