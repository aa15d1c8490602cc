// Package authd gets short-lived tokens from the authd daemon, and starts it if need be.
//
//	client := authd.FromEnv()
//	api := &http.Client{Transport: client.HostRuleTransport(nil)}
//
// Keep the [Client], and ask it before each request: the daemon caches and renews, so a program
// needs no cache of its own. A failure is an [*Error], with a [Reason] to act on and a remedy to
// show. Warnings go to [log/slog].
package authd

//go:generate ./generate
