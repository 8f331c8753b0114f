// Package rpcerr puts gRPC's account of a failed connection in plain words.
package rpcerr

import (
	"regexp"
	"strings"
)

// gRPC gives a broken connection the code that an agent gives to a peer that
// it cannot reach, so only the words tell them apart.
var (
	connectFailure = regexp.MustCompile(`^(?:last )?connection error: .*?desc = "(?:transport: )?(?:.*(?:connect|handshake failed|server preface): )?(.*?)"?$`)
	connectionLoss = regexp.MustCompile(`^(error reading from server|closing transport|transport is closing|the connection is draining|keepalive ping|write (tcp|unix) )`)
)

// Connect returns why no connection could be made, if that is what the message
// of an UNAVAILABLE status says.
func Connect(message string) (string, bool) {
	match := connectFailure.FindStringSubmatch(message)
	if match == nil {
		return "", false
	}
	cause := match[1]
	switch {
	case cause == "no such file or directory", cause == "connection refused":
		return "its agent is not running", true
	case cause == "permission denied":
		return "only root may use the socket", true
	case strings.HasSuffix(cause, "i/o timeout"):
		return "it does not answer", true
	case strings.Contains(cause, "x509: certificate "):
		_, fault, _ := strings.Cut(cause, "x509: ")
		cause = "its " + strings.Replace(fault, "certificate signed", "certificate is signed", 1)
	case strings.HasPrefix(cause, "remote error: tls: "):
		return "it refuses our certificate (" + strings.TrimPrefix(cause, "remote error: tls: ") + ")", true
	}
	return strings.ReplaceAll(cause, `\"`, `"`), true
}

// Refused reports whether the message says that the host is up, and its agent not.
func Refused(message string) bool {
	match := connectFailure.FindStringSubmatch(message)
	return match != nil && match[1] == "connection refused"
}

// Lost reports whether the message says that a connection broke.
func Lost(message string) bool { return connectionLoss.MatchString(message) }

// Unavailable gives the reason in any such message.
func Unavailable(message string) string {
	if why, ok := Connect(message); ok {
		return why
	}
	if Lost(message) {
		return "the connection was lost"
	}
	return message
}
