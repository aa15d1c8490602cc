package authd

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
	"strings"

	"authd.example/authd/authdv1"
)

const maxTokenBytes = 64 * 1024

// credentialVariables stand in for the daemon. The strongest is first.
var credentialVariables = []struct {
	name string
	kind authdv1.TokenKind
}{
	{"AUTHD_TOKEN", authdv1.TokenKind_TOKEN_KIND_BEARER},
	{"AUTHD_API_KEY", authdv1.TokenKind_TOKEN_KIND_API_KEY},
}

// variable returns a variable's value, trimmed. It is empty if the variable is unset or blank.
func variable(name string) string {
	return strings.TrimSpace(validText(os.Getenv(name)))
}

// ambient returns the selection variables and the working directory, which the daemon cannot see.
func ambient() *authdv1.Ambient {
	return &authdv1.Ambient{
		Provider:  variable("AUTHD_PROVIDER"),
		Org:       variable("AUTHD_ORG"),
		Workspace: variable("AUTHD_WORKSPACE"),
		Audience:  variable("AUTHD_AUDIENCE"),
		Profile:   variable("AUTHD_PROFILE"),
		Directory: validText(workingDirectory()),
	}
}

// givenToken returns the credential that stands in for the daemon, or nil if no variable holds one.
func givenToken(selection *authdv1.Selection) (*Token, error) {
	for _, source := range credentialVariables {
		value := variable(source.name)
		// A token that `auth-client exec` exported is the command's own, and answers no request.
		if value == "" || fingerprint(value) == variable("AUTHD_EXPORTED") {
			continue
		}

		token, err := bareCredential(source.name, value)
		if err != nil {
			return nil, err
		}
		return tokenFromReply(&authdv1.Token{
			Token:     token,
			Kind:      source.kind,
			Org:       cmp.Or(selection.GetOrg(), selection.GetAmbient().GetOrg()),
			Workspace: cmp.Or(selection.GetWorkspace(), selection.GetAmbient().GetWorkspace()),
		})
	}
	return nil, nil
}

// fingerprint is FNV-1a, as auth-client puts it in AUTHD_EXPORTED and in a pipe's name.
// It protects nothing.
func fingerprint(text string) string {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(text))
	return fmt.Sprintf("%016x", hash.Sum64())
}

func bareCredential(name, value string) (string, error) {
	token := strings.TrimSpace(strings.TrimLeft(value, "\ufeff"))
	if firstWord, rest, _ := strings.Cut(token, " "); strings.EqualFold(firstWord, "bearer") {
		token = strings.TrimSpace(rest)
	}

	var fault string
	switch {
	case token == "":
		fault = "holds no credential"
	case !fitsHeader(token):
		fault = "holds a line break or another character that is not printable ASCII"
	case len(token) > maxTokenBytes:
		fault = fmt.Sprintf("is longer than the limit of %d bytes", maxTokenBytes)
	default:
		return token, nil
	}
	return "", newError(ReasonUsage, name+" "+fault, "set it to the credential alone")
}

// workingDirectory returns it without links, as profiles are matched. os.Getwd prefers $PWD.
func workingDirectory() string {
	directory, err := os.Getwd()
	if err != nil {
		return ""
	}
	if resolved, err := filepath.EvalSymlinks(directory); err == nil {
		return resolved
	}
	return directory
}

func validText(text string) string {
	return strings.ToValidUTF8(text, "\ufffd")
}
