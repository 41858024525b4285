package validate

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/roa-rtr/roa-rtr/internal/rpki"
)

// A judge reaches the verdicts on one CA's files that depend only on their
// bytes, the CA's key, and the place where they were found.
type judge struct {
	validator *Validator
	verifier  *rpki.Verifier // nil if the issuer is unknown, and goes unchecked
	listOnly  bool           // the objects cannot become valid here, so their signatures do not matter
	directory string         // the publication point; empty for loose files, whose place says nothing
	crlURI    string
	// lastCRL saves reading again the CRL that was just judged.
	lastCRL atomic.Pointer[judgedCRL]
}

type judgedCRL struct {
	*rpki.CRL
	hash rpki.Hash
}

func (j *judge) profile() rpki.Profile { return j.validator.config.Profile }

// judge returns the verdict on a file of the given kind, whose hash is right.
func (j *judge) judge(f rpki.ManifestFile, kind objectKind, der []byte) object {
	o := object{hash: f.Hash, kind: kind}
	var defect *rpki.Defect
	switch kind {
	case objectCA:
		defect = contain(func() error { return j.certificate(&o, f.Name, der) })
	case objectCRL:
		defect = contain(func() error { return j.crl(&o, f.Name, der) })
	case objectROA:
		defect = contain(func() error { return j.roa(&o, f.Name, der) })
	case objectASPA:
		defect = contain(func() error { return j.aspa(&o, f.Name, der) })
	}
	if o.data == "" {
		o = bareObject(f, kind)
	}
	if defect != nil {
		o.more = &details{defect: defect}
	}
	return o
}

func (o *object) describe(name string, c *rpki.Certificate, payload []byte) {
	o.validity = periodOf(c.NotBefore, c.NotAfter)
	o.pack(name, c.Serial, c.Resources, payload)
}

func (j *judge) certificate(o *object, name string, der []byte) error {
	c, err := rpki.ParseCertificate(der, j.profile())
	if err != nil {
		return err
	}
	var payload []byte
	switch c.Kind {
	case rpki.KindCA:
		o.more = &details{subject: &authority{c.AsIssuer(), j.validator.layout.locate(c.Location)}}
	case rpki.KindRouter:
		o.kind, payload = objectRouter, appendRouter(nil, c)
	default:
		return defectf(codeWrongKind, "RFC 6481 section 2.2", "a .cer file holds an EE certificate that is not a router's")
	}
	o.tolerated = c.Tolerated
	o.describe(name, c, payload)
	return j.issued(c)
}

func (j *judge) crl(o *object, name string, der []byte) error {
	crl, err := rpki.ParseCRL(bytes.Clone(der), j.profile())
	if err != nil {
		return err
	}
	o.validity, o.tolerated = periodOf(crl.ThisUpdate, crl.NextUpdate), crl.Tolerated
	j.lastCRL.Store(&judgedCRL{crl, o.hash})
	o.pack(name, crl.Number, rpki.Resources{}, nil)
	j.validator.signatures.Add(1)
	return crl.VerifyIssuedBy(j.verifier)
}

func (j *judge) roa(o *object, name string, der []byte) error {
	roa, err := rpki.ParseROA(der, j.profile())
	var room [256]byte
	return j.signedFile(o, name, &roa.SignedObject, appendROA(room[:0], roa), err)
}

func (j *judge) aspa(o *object, name string, der []byte) error {
	aspa, err := rpki.ParseASPA(der, j.profile())
	return j.signedFile(o, name, &aspa.SignedObject, appendASPA(nil, aspa), err)
}

// signedFile records a signed object, even one that failed to parse, and checks it.
func (j *judge) signedFile(o *object, name string, s *rpki.SignedObject, payload []byte, parseErr error) error {
	o.tolerated = s.Tolerated
	o.describe(name, s.EE, payload)
	if parseErr != nil || j.listOnly {
		return parseErr
	}
	// In 2012 nobody compared an object's place with the one that it states.
	if j.directory != "" && j.profile() != rpki.Legacy {
		if !slices.ContainsFunc(s.EE.ObjectURIs, func(uri string) bool { return isJoin(uri, j.directory, name) }) {
			return misplaced(s.EE, "RFC 6487 section 4.8.8.2")
		}
	}
	return j.signed(s)
}

// isJoin reports whether uri is directory+name.
func isJoin(uri, directory, name string) bool {
	rest, ok := strings.CutPrefix(uri, directory)
	return ok && rest == name
}

func misplaced(ee *rpki.Certificate, rule string) *rpki.Defect {
	return defectf(codeWrongLocation, rule, "its certificate says that it is published at %.300q", strings.Join(ee.ObjectURIs, " "))
}

func (j *judge) signed(s *rpki.SignedObject) error {
	if err := j.issued(s.EE); err != nil {
		return err
	}
	j.validator.signatures.Add(1)
	return s.VerifySignature()
}

func (j *judge) issued(c *rpki.Certificate) error {
	if j.verifier == nil {
		return nil
	}
	j.validator.signatures.Add(1)
	if err := c.VerifyIssuedBy(j.verifier); err != nil {
		return err
	}
	if j.crlURI != "" && !slices.Contains(c.CRLURIs, j.crlURI) {
		return defectf(codeWrongCRL, "RFC 9829 section 3.2", "its certificate names the CRL %.300q, but the manifest lists %q",
			strings.Join(c.CRLURIs, " "), j.crlURI)
	}
	return nil
}
