package image

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"os"
	"regexp"
)

const algorithm = "sha256:"

var validDigest = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// CheckDigest refuses anything but a well-formed digest.
func CheckDigest(digest string) error {
	if !validDigest.MatchString(digest) {
		return fmt.Errorf("%.80q is not an image digest, which is sha256: and 64 hex digits", digest)
	}
	return nil
}

func digestOf(h hash.Hash) string { return algorithm + hex.EncodeToString(h.Sum(nil)) }

// DigestFile returns the digest of an archive.
func DigestFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, f)
	return digestOf(sum), err
}
