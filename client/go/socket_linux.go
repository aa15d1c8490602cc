package authd

import (
	"os"
	"slices"
	"strings"
	"syscall"
)

const (
	stateUnderHome     = ".local/state/authd"
	maxSocketPathBytes = 107
)

func peerUID(descriptor int) (int, error) {
	credentials, err := syscall.GetsockoptUcred(descriptor, syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	if err != nil {
		return 0, err
	}
	return int(credentials.Uid), nil
}

func isEveryUserMapped() bool {
	mapping, err := os.ReadFile("/proc/self/uid_map")
	return err == nil && slices.Equal(strings.Fields(string(mapping)), []string{"0", "0", "4294967295"})
}
