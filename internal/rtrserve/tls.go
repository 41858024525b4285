package rtrserve

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
)

// A TLSConfig names PEM files. A new connection gets what they hold at that moment.
type TLSConfig struct {
	CertFile, KeyFile string

	// ClientCAFile, if given, makes routers present a certificate from one of
	// its CAs that lists their IP address (RFC 8210 section 9.2).
	ClientCAFile string
	// AnyClientAddress waives the address, for routers behind NAT or a proxy.
	AnyClientAddress bool
}

func (c TLSConfig) prepare(log *eventLog) (handshake, error) {
	if c.CertFile == "" || c.KeyFile == "" {
		return nil, errors.New("TLS needs a certificate file and a key file")
	}
	files, err := loadCredentials(log, c.parse, c.CertFile, c.KeyFile, c.ClientCAFile)
	if err != nil {
		return nil, err
	}
	return func(s *socket, _ func(func())) (stream, error) {
		conn := tls.Server(s, &tls.Config{
			// Only now, so that a port check reads no file.
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
				config := files.current().Clone()
				if c.ClientCAFile != "" && !c.AnyClientAddress {
					config.VerifyConnection = requireAddress(hostOf(s.RemoteAddr()).AsSlice())
				}
				return config, nil
			},
		})
		return stream{conn, func() { _ = conn.CloseWrite() }}, conn.Handshake()
	}, nil
}

func (c TLSConfig) parse(files [][]byte) (*tls.Config, error) {
	pair, err := tls.X509KeyPair(files[0], files[1])
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", c.CertFile, c.KeyFile, err)
	}
	config := &tls.Config{
		Certificates:           []tls.Certificate{pair},
		MinVersion:             tls.VersionTLS12,
		SessionTicketsDisabled: true, // so that every connection meets the current CAs
	}
	if c.ClientCAFile != "" {
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(files[2]) {
			return nil, fmt.Errorf("%s holds no PEM certificate", c.ClientCAFile)
		}
	}
	return config, nil
}

func requireAddress(router net.IP) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		if !slices.ContainsFunc(state.PeerCertificates[0].IPAddresses, router.Equal) {
			return fmt.Errorf("RFC 8210 section 9.2: the router's certificate does not list %v in its subjectAltName", router)
		}
		return nil
	}
}
