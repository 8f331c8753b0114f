package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
)

// Role is what a certificate's holder may do. It stands in the subject's OU.
type Role string

// The roles.
const (
	Viewer   Role = "viewer"
	Operator Role = "operator"
	Agent    Role = "agent"
)

// ParseRole checks a role's name.
func ParseRole(name string) (Role, error) {
	switch role := Role(name); role {
	case Viewer, Operator, Agent:
		return role, nil
	}
	return "", fmt.Errorf("unknown role %q; use agent, operator or viewer", name)
}

// Identity is who holds a certificate.
type Identity struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
}

// Identify reads the holder from a verified certificate. An outside authority
// may add units of its own, but exactly one must be a role.
func Identify(cert *x509.Certificate) (Identity, error) {
	var roles []Role
	for _, unit := range cert.Subject.OrganizationalUnit {
		if role, err := ParseRole(unit); err == nil {
			roles = append(roles, role)
		}
	}
	if len(roles) != 1 {
		return Identity{}, fmt.Errorf("the certificate of %q must have exactly one of agent, operator and viewer as its OU", cert.Subject.CommonName)
	}
	if cert.Subject.CommonName == "" {
		return Identity{}, errors.New("the certificate must have its holder's name as its common name")
	}
	return Identity{Name: cert.Subject.CommonName, Role: roles[0]}, nil
}
