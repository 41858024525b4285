package feed

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"
)

const defaultRTRPort = "323"

type scheme uint8

const (
	schemeFile scheme = iota
	schemeHTTP
	schemeRTR
)

// An address says where a source is.
type address struct {
	scheme scheme
	target string // a path, a whole URL or host:port; may hold credentials
	name   string // for logs and status; holds none
}

var urlStart = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)

// parseAddress reads a source as the operator wrote it. Its errors repeat no
// part of a URL that may be secret.
func parseAddress(source string) (address, error) {
	trimmed := strings.TrimSpace(source)
	if trimmed == "" {
		return address{}, errors.New("it is empty; give a path or a URL")
	}
	if !urlStart.MatchString(trimmed) {
		return address{schemeFile, source, source}, nil
	}
	u, err := url.Parse(trimmed)
	if err != nil || hidesPassword(u) {
		return address{}, errors.New("it is not a valid URL; check its host and port, and percent-encode @, /, ? and # in a password")
	}
	switch u.Scheme {
	case "file":
		if u.Host != "" && u.Host != "localhost" {
			return address{}, errors.New("a file URL has three slashes: file:///path")
		}
		return address{schemeFile, u.Path, u.Path}, nil
	case "http", "https":
		if u.Hostname() == "" {
			return address{}, errors.New("the URL has no host")
		}
		return address{schemeHTTP, trimmed, u.Scheme + "://" + u.Host + u.EscapedPath()}, nil
	case "rtr":
		if u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
			return address{}, errors.New("an upstream is written rtr://host:port, with nothing more")
		}
		hostPort := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultRTRPort))
		return address{schemeRTR, hostPort, "rtr://" + hostPort}, nil
	}
	return address{}, fmt.Errorf("the scheme %q is not http, https, rtr or file", u.Scheme)
}

// hidesPassword reports whether u looks like user:pass/word@host, which parses
// as a host, a port and a path, and would be shown as such.
func hidesPassword(u *url.URL) bool {
	hasPort := u.Port() != "" || strings.HasSuffix(u.Host, ":")
	return (hasPort || u.User != nil) && strings.Contains(u.EscapedPath(), "@") ||
		hasPort && u.Path == "" && strings.Contains(u.RawQuery+u.Fragment, "@")
}
