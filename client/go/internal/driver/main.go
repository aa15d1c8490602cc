// Driver does what tests/e2e/libraries asks, with the installed module. driver.rs has the protocol.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"authd.example/authd"
)

type setup struct {
	Address   string
	Autostart *bool
}

type call struct {
	Op         string
	Options    options
	Count      int
	URL        string
	Rejected   string
	Origin     *string
	Method     string
	Headers    map[string]string
	Body       string
	IsStreamed bool `json:"is_streamed"`
}

type options struct {
	Profile, Provider, Org, Workspace, Audience, Resource *string

	Scopes       []string
	MinTTL       int  `json:"min_ttl"`
	ForceRefresh bool `json:"force_refresh"`
	IDToken      bool `json:"id_token"`
}

type object = map[string]any

func main() {
	var wanted setup
	if err := json.Unmarshal([]byte(os.Args[1]), &wanted); err != nil {
		log.Fatal(err)
	}
	client := newClient(wanted)

	calls := json.NewDecoder(os.Stdin)
	for calls.More() {
		var next call
		if err := calls.Decode(&next); err != nil {
			log.Fatal(err)
		}
		if err := json.NewEncoder(os.Stdout).Encode(reply(perform(client, next))); err != nil {
			log.Fatal(err)
		}
	}
}

func newClient(wanted setup) *authd.Client {
	switch {
	case wanted.Address != "":
		return authd.At(wanted.Address)
	case wanted.Autostart != nil && !*wanted.Autostart:
		return authd.FromEnv(authd.WithoutAutostart())
	default:
		return authd.FromEnv()
	}
}

func reply(result any, err error) object {
	if err == nil {
		return object{"ok": result}
	}

	failure, ok := errors.AsType[*authd.Error](err)
	if !ok {
		log.Fatal(err)
	}
	return object{"error": object{"reason": failure.Reason, "text": err.Error(), "remedy": failure.Remedy}}
}

func perform(client *authd.Client, c call) (any, error) {
	ctx := context.Background()
	switch c.Op {
	case "token":
		token, err := client.Token(ctx, c.Options.list()...)
		if err != nil {
			return nil, err
		}
		return describe(token), nil
	case "token_source":
		return client.TokenSource(ctx, c.Options.list()...).Token()
	case "tokens_at_once":
		return tokensAtOnce(ctx, client, c)
	case "host_credential":
		return hostCredential(ctx, client, c.URL)
	case "has_host_rule":
		return client.HasHostRule(ctx, c.URL)
	case "drop_host_token":
		err := client.DropHostToken(ctx, c.URL, authd.NewSecret(c.Rejected))
		if authd.ReasonOf(err) == authd.ReasonNoHostRule {
			return false, nil
		}
		return true, err
	case "http":
		return send(client, c)
	default:
		return nil, fmt.Errorf("no operation %q", c.Op)
	}
}

func tokensAtOnce(ctx context.Context, client *authd.Client, c call) ([]string, error) {
	secrets := make([]string, c.Count)
	failures := make([]error, c.Count)

	var group sync.WaitGroup
	for index := range c.Count {
		group.Go(func() {
			token, err := client.Token(ctx, c.Options.list()...)
			if err != nil {
				failures[index] = err
				return
			}
			secrets[index] = token.Secret.Reveal()
		})
	}
	group.Wait()
	return secrets, errors.Join(failures...)
}

func hostCredential(ctx context.Context, client *authd.Client, url string) (object, error) {
	credential, err := client.HostCredential(ctx, url)
	if authd.ReasonOf(err) == authd.ReasonNoHostRule {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}

	description := describe(credential.Token)
	description["username"] = credential.Username
	return description, nil
}

func send(client *authd.Client, c call) (object, error) {
	transport, err := transportFor(client, c)
	if err != nil {
		return nil, err
	}

	var body io.Reader = strings.NewReader(c.Body)
	if c.IsStreamed {
		body = io.MultiReader(body)
	}
	request, err := http.NewRequest(c.Method, c.URL, body)
	if err != nil {
		return nil, err
	}
	for name, value := range c.Headers {
		request.Header.Set(name, value)
	}

	response, err := (&http.Client{Transport: transport}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()

	text, err := io.ReadAll(response.Body)
	return object{"status": response.StatusCode, "body": string(text)}, err
}

func transportFor(client *authd.Client, c call) (http.RoundTripper, error) {
	if c.Origin == nil {
		return client.HostRuleTransport(nil), nil
	}
	return client.OriginTransport(nil, *c.Origin, c.Options.list()...)
}

func (o options) list() []authd.TokenOption {
	list := []authd.TokenOption{authd.MinTTL(time.Duration(o.MinTTL) * time.Second)}
	list = appendIfSet(list, authd.Profile, o.Profile)
	list = appendIfSet(list, authd.Provider, o.Provider)
	list = appendIfSet(list, authd.Org, o.Org)
	list = appendIfSet(list, authd.Workspace, o.Workspace)
	list = appendIfSet(list, authd.Audience, o.Audience)
	list = appendIfSet(list, authd.Resource, o.Resource)

	for _, scope := range o.Scopes {
		list = append(list, authd.Scope(scope))
	}
	if o.ForceRefresh {
		list = append(list, authd.ForceRefresh())
	}
	if o.IDToken {
		list = append(list, authd.IDToken())
	}
	return list
}

func appendIfSet(list []authd.TokenOption, option func(string) authd.TokenOption, value *string) []authd.TokenOption {
	if value == nil {
		return list
	}
	return append(list, option(*value))
}

func describe(token *authd.Token) object {
	name, value := token.Header()
	description := object{
		"secret":    token.Secret.Reveal(),
		"kind":      token.Kind,
		"header":    name + ": " + value.Reveal(),
		"scopes":    append([]string{}, token.Scopes...),
		"audiences": append([]string{}, token.Audiences...),
		"confirmed": append([]string{}, token.Confirmed...),
		"printed":   printed(token, value),
	}
	if !token.ExpiresAt.IsZero() {
		description["expires_at"] = token.ExpiresAt.Unix()
	}

	for key, text := range map[string]string{
		"provider": token.Provider, "profile": token.Profile, "org": token.Org,
		"workspace": token.Workspace, "audience": token.Audience, "resource": token.Resource,
		"org_id": token.OrgID, "workspace_id": token.WorkspaceID,
	} {
		if text != "" {
			description[key] = text
		}
	}
	return description
}

// printed shows the token in each way that a program might.
func printed(token *authd.Token, header authd.Secret) string {
	var text strings.Builder
	holder := struct{ hidden authd.Token }{*token}
	fmt.Fprintf(&text, "%v %+v %#v %s %q %+v %#v", token, token, token, header, header, holder, holder)
	slog.New(slog.NewTextHandler(&text, nil)).Info("text", "token", token, "header", header)
	slog.New(slog.NewJSONHandler(&text, nil)).Info("json", "token", token, "header", header)
	return text.String()
}
