//go:build linux || darwin

package authd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

const fullBacklogPause = 5 * time.Millisecond

// overflowUID is what Linux reports for every user that has no id in the caller's user namespace.
const overflowUID = 65534

// defaultHome returns the daemon's directory when AUTHD_HOME is not set.
func defaultHome() (string, error) {
	uid := strconv.Itoa(os.Geteuid())
	home := os.Getenv("HOME")
	if !filepath.IsAbs(home) {
		if account, err := user.LookupId(uid); err == nil {
			home = account.HomeDir
		}
	}

	// Container runtimes set HOME=/ for a user they do not know.
	info, err := os.Stat(home)
	if err != nil || !info.IsDir() || !filepath.IsAbs(home) || filepath.Clean(home) == "/" {
		return "/tmp/authd-" + uid, nil
	}
	return filepath.Join(home, stateUnderHome), nil
}

// socketAddress checks that path can name a socket.
func socketAddress(path string) (string, error) {
	if len(path) > maxSocketPathBytes {
		return "", newError(ReasonConfig,
			fmt.Sprintf("the socket path is too long (%d bytes, and this system allows %d): %s",
				len(path), maxSocketPathBytes, path),
			"use a shorter path, such as with AUTHD_HOME")
	}
	return path, nil
}

// dialOwn connects to a socket that this user listens on, or fails with errNobodyListens.
func dialOwn(ctx context.Context, address string) (net.Conn, error) {
	connection, err := dialPatiently(ctx, address)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED) ||
		errors.Is(err, syscall.ECONNRESET) {
		return nil, errNobodyListens
	}
	if err != nil {
		return nil, err
	}

	if err := checkListener(connection); err != nil {
		_ = connection.Close()
		return nil, err
	}
	return connection, nil
}

// dialPatiently waits while the listener's backlog is full.
func dialPatiently(ctx context.Context, address string) (*net.UnixConn, error) {
	for {
		connection, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: address})
		if !errors.Is(err, syscall.EAGAIN) {
			return connection, err
		}
		if err := sleep(ctx, fullBacklogPause); err != nil {
			return nil, err
		}
	}
}

func checkListener(connection *net.UnixConn) error {
	raw, err := connection.SyscallConn()
	if err != nil {
		return err
	}

	var peer int
	var peerErr error
	err = raw.Control(func(descriptor uintptr) { peer, peerErr = peerUID(int(descriptor)) })
	if err := errors.Join(err, peerErr); err != nil {
		return err
	}
	return checkOwner(peer, os.Geteuid(), isEveryUserMapped)
}

func checkOwner(peer, own int, isEveryUserMapped func() bool) error {
	if peer != own {
		return fmt.Errorf("it belongs to another user (uid %d, and yours is %d)", peer, own)
	}
	if peer == overflowUID && !isEveryUserMapped() {
		return fmt.Errorf("in a user namespace, uid %d could be any other user", peer)
	}
	return nil
}
