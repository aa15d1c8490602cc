package authd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/Microsoft/go-winio"
	"golang.org/x/sys/windows"
	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

const pipePrefix = `\\.\pipe\`

// busyTime is how long a pipe may be busy. A daemon that is stopping makes no next instance, so
// a pipe that stays busy has no listener.
const busyTime = 5 * time.Second

// defaultHome returns the daemon's directory when AUTHD_HOME is not set.
func defaultHome() (string, error) {
	profile, err := os.UserHomeDir()
	if err != nil {
		profile, err = windows.GetCurrentProcessToken().GetUserProfileDirectory()
	}
	return filepath.Join(profile, "AppData", "Local", "authd"), err
}

// socketAddress returns the pipe that path names or stands for.
func socketAddress(path string) (string, error) {
	pipe, err := pipeName(path)
	if err != nil {
		return "", newError(ReasonConfig,
			fmt.Sprintf("%s cannot name a pipe: %v", path, err),
			"use a file path, or "+pipePrefix+"NAME")
	}
	return pipe, nil
}

// dialOwn connects to a pipe that this user owns, or fails with errNobodyListens.
func dialOwn(ctx context.Context, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, busyTime)
	defer cancel()

	// The server may learn who we are, and may not act as us.
	connection, err := winio.DialPipeAccessImpLevel(ctx, address,
		windows.GENERIC_READ|windows.GENERIC_WRITE, winio.PipeImpLevelIdentification)
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, context.DeadlineExceeded) {
		return nil, errNobodyListens
	}
	if err != nil {
		return nil, err
	}

	if err := checkPipeOwner(connection); err != nil {
		_ = connection.Close()
		return nil, err
	}
	return connection, nil
}

// checkPipeOwner trusts the owner to be who made the pipe: only an administrator can give it away.
func checkPipeOwner(connection net.Conn) error {
	pipe, ok := connection.(interface{ Fd() uintptr })
	if !ok {
		return errors.New("its owner cannot be read")
	}

	descriptor, err := windows.GetSecurityInfo(windows.Handle(pipe.Fd()),
		windows.SE_KERNEL_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	if errors.Is(err, windows.ERROR_PIPE_NOT_CONNECTED) {
		return errNobodyListens
	}
	if err != nil {
		return err
	}

	owner, _, err := descriptor.Owner()
	if err != nil {
		return err
	}
	own, err := ownSID()
	if err != nil {
		return err
	}
	if owner == nil || !owner.Equals(own) {
		return fmt.Errorf("it belongs to another user (%v, and you are %v)", owner, own)
	}
	return nil
}

// pipeName gives a file path the name that the daemon gives it: the user's SID and a hash of the path.
func pipeName(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}

	lowered := lowerCase(absolute)
	if strings.HasPrefix(lowered, pipePrefix) {
		return absolute, nil
	}
	if parts := strings.Split(lowered, `\`); strings.HasPrefix(lowered, `\\`) && len(parts) > 3 && parts[3] == "pipe" {
		return "", errors.New("only this machine's pipes can be used")
	}

	own, err := ownSID()
	if err != nil {
		return "", err
	}
	hash := fingerprint(lowerCase(resolveExistingPart(absolute)))
	return fmt.Sprintf("%sauthd-%v-%s", pipePrefix, own, hash), nil
}

// resolveExistingPart gives one spelling for a path, both before and after its directories are made.
func resolveExistingPart(path string) string {
	parent := filepath.Dir(path)
	if parent == path {
		return path
	}

	resolved, err := finalPath(parent)
	if err != nil {
		resolved = resolveExistingPart(parent)
	}
	return filepath.Join(resolved, filepath.Base(path))
}

// finalPath asks the system for a directory's own path, as the daemon does. filepath.EvalSymlinks
// would leave junctions and substituted drives as they are.
func finalPath(directory string) (string, error) {
	file, err := os.Open(directory)
	if err != nil {
		return "", err
	}
	defer file.Close()

	buffer := make([]uint16, windows.MAX_LONG_PATH)
	_, err = windows.GetFinalPathNameByHandle(windows.Handle(file.Fd()), &buffer[0], uint32(len(buffer)), 0)
	if err != nil {
		return "", err
	}

	verbatim := windows.UTF16ToString(buffer)
	if share, ok := strings.CutPrefix(verbatim, `\\?\UNC\`); ok {
		return `\\` + share, nil
	}
	return strings.TrimPrefix(verbatim, `\\?\`), nil
}

// lowerCase follows Unicode's full mapping, as the daemon does and strings.ToLower does not.
func lowerCase(text string) string {
	return cases.Lower(language.Und).String(text)
}

func ownSID() (*windows.SID, error) {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return nil, err
	}
	return user.User.Sid, nil
}
