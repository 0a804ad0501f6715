package saml

import (
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/edgeauth/edgeauth/core"
)

// The algorithms leave out SHA-1, which goxmldsig would take.
var (
	signatureMethods = map[string]core.Algorithm{
		dsig.RSASHA256SignatureMethod: core.RS256, dsig.ECDSASHA256SignatureMethod: core.ES256, dsig.ECDSASHA384SignatureMethod: core.ES384,
	}
	digestMethods = []string{
		"http://www.w3.org/2001/04/xmlenc#sha256", "http://www.w3.org/2001/04/xmldsig-more#sha384", "http://www.w3.org/2001/04/xmlenc#sha512",
	}
)

// A signature is an assertion's enveloped one, in the form that goxmldsig verifies.
type signature struct {
	root      *etree.Element
	algorithm core.Algorithm
}

// prepareSignature holds the signature to the shape of SAML Core §5.4: a child of the assertion, with one reference, to its ID.
func prepareSignature(root *etree.Element) (*signature, error) {
	read := reader{space: dsig.Namespace}
	element := read.one(root, "Signature")
	info, value := read.one(element, "SignedInfo"), read.one(element, "SignatureValue")
	reference := read.one(info, "Reference")
	method, digest := attribute(read.one(info, "SignatureMethod"), "Algorithm"), attribute(read.one(reference, "DigestMethod"), "Algorithm")
	raw, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(read.text(value)), ""))
	transforms := children(read.one(reference, "Transforms"), dsig.Namespace, "Transform")
	switch id := attribute(root, "ID"); {
	case read.err != nil:
		return nil, read.err
	case id == "" || attribute(reference, "URI") != "#"+id || len(transforms) > 2:
		return nil, errors.New("the signature must refer to the assertion's ID, with two transforms at most")
	case signatureMethods[method] == "" || !slices.Contains(digestMethods, digest):
		return nil, fmt.Errorf("the signature must use rsa-sha256, ecdsa-sha256 or ecdsa-sha384 with a SHA-2 digest, and uses %.60q", method)
	case err != nil:
		return nil, errors.New("the SignatureValue is not base64")
	}
	// Neither of the two changes is to anything signed. Only a registered key counts, whatever KeyInfo says.
	for _, keyInfo := range children(element, dsig.Namespace, "KeyInfo") {
		element.RemoveChild(keyInfo)
	}
	prepared := &signature{root, signatureMethods[method]}
	if half := len(raw) / 2; prepared.algorithm != core.RS256 && (len(raw) == 64 || len(raw) == 96) {
		// XML Signature §6.4.3 puts r and s side by side, and goxmldsig wants DER.
		raw, err = asn1.Marshal(struct{ R, S *big.Int }{new(big.Int).SetBytes(raw[:half]), new(big.Int).SetBytes(raw[half:])})
	}
	value.SetText(base64.StdEncoding.EncodeToString(raw))
	return prepared, err
}

// verify returns the assertion as parsed anew from the very bytes that were digested.
func (s *signature) verify(key *core.Key) (*etree.Element, error) {
	if key.Algorithm() != s.algorithm {
		return nil, core.ErrOtherKey
	}
	// The certificate only carries the key.
	epoch := time.Unix(0, 0)
	carrier := &x509.Certificate{PublicKey: key.Public(), NotBefore: epoch, NotAfter: epoch}
	validation := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{carrier}})
	validation.Clock = dsig.NewFakeClockAt(epoch)
	covered, err := validation.Validate(s.root)
	if err != nil || covered == nil {
		return nil, core.ErrOtherKey
	}
	return covered, nil
}
