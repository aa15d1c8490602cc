package authd

import "golang.org/x/sys/unix"

const (
	stateUnderHome     = "Library/Application Support/authd"
	maxSocketPathBytes = 103
)

func peerUID(descriptor int) (int, error) {
	credentials, err := unix.GetsockoptXucred(descriptor, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return 0, err
	}
	return int(credentials.Uid), nil
}

// isEveryUserMapped is always true, since macOS has no user namespaces.
func isEveryUserMapped() bool {
	return true
}
