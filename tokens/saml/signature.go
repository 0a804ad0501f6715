package saml

import (
	"bytes"
	"crypto"
	_ "crypto/sha256" // for crypto.Hash
	_ "crypto/sha512"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"github.com/edgeauth/edgeauth/core"
)

const (
	signatureSpace     = "http://www.w3.org/2000/09/xmldsig#"
	envelopedTransform = signatureSpace + "enveloped-signature"
)

// The algorithms leave out SHA-1.
var (
	signatureMethods = map[string]core.Algorithm{
		"http://www.w3.org/2001/04/xmldsig-more#rsa-sha256":   core.RS256,
		"http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256": core.ES256,
		"http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384": core.ES384,
	}
	digestMethods = map[string]crypto.Hash{
		"http://www.w3.org/2001/04/xmlenc#sha256":       crypto.SHA256,
		"http://www.w3.org/2001/04/xmldsig-more#sha384": crypto.SHA384,
		"http://www.w3.org/2001/04/xmlenc#sha512":       crypto.SHA512,
	}
	// derAlgorithms verify ECDSA values in DER. Issuers built on goxmldsig write those in place of r and s.
	derAlgorithms = map[core.Algorithm]x509.SignatureAlgorithm{
		core.ES256: x509.ECDSAWithSHA256,
		core.ES384: x509.ECDSAWithSHA384,
	}
)

// A signature is the enveloped signature of an assertion. Only a registered key verifies it; KeyInfo is ignored.
type signature struct {
	root, element *etree.Element
	// signed is the canonical SignedInfo, and info is parsed from exactly those bytes.
	signed []byte
	info   signedInfo
	value  []byte
}

type signedInfo struct {
	algorithm core.Algorithm
	transform canonicalization
	hash      crypto.Hash
	digest    []byte
}

// prepareSignature reads the signature, which must have the shape of SAML Core §5.4: it is a child of the assertion,
// and has one reference, to the assertion's ID.
func prepareSignature(root *etree.Element) (*signature, error) {
	read := reader{space: signatureSpace}
	element := read.one(root, "Signature")
	infoElement := read.one(element, "SignedInfo")
	methodElement := read.one(infoElement, "CanonicalizationMethod")
	valueText := read.text(read.one(element, "SignatureValue"))
	if read.err != nil {
		return nil, read.err
	}
	value, err := decodeBase64(valueText)
	if err != nil {
		return nil, errors.New("the SignatureValue is not base64")
	}
	method, err := readCanonicalization(methodElement)
	if err != nil {
		return nil, err
	}
	signed, err := method.apply(infoElement, nil)
	if err != nil {
		return nil, err
	}
	info, err := parseSignedInfo(signed, attribute(root, "ID"))
	if err != nil {
		return nil, err
	}
	return &signature{root: root, element: element, signed: signed, info: info, value: value}, nil
}

func parseSignedInfo(canonical []byte, id string) (signedInfo, error) {
	element, err := parseCanonical(canonical)
	if err != nil {
		return signedInfo{}, err
	}
	read := reader{space: signatureSpace}
	method := attribute(read.one(element, "SignatureMethod"), "Algorithm")
	reference := read.one(element, "Reference")
	transforms := children(read.one(reference, "Transforms"), signatureSpace, "Transform")
	hash := digestMethods[attribute(read.one(reference, "DigestMethod"), "Algorithm")]
	digestText := read.text(read.one(reference, "DigestValue"))
	if read.err != nil {
		return signedInfo{}, read.err
	}
	refersToAssertion := id != "" && attribute(reference, "URI") == "#"+id
	if !refersToAssertion || len(transforms) > 2 {
		return signedInfo{}, errors.New("the signature must refer to the assertion's ID, with two transforms at most")
	}
	if signatureMethods[method] == "" || hash == 0 {
		return signedInfo{}, fmt.Errorf("the signature must use rsa-sha256, ecdsa-sha256 or ecdsa-sha384 "+
			"with a SHA-2 digest, and uses %.60q", method)
	}
	digest, err := decodeBase64(digestText)
	if err != nil {
		return signedInfo{}, errors.New("the DigestValue is not base64")
	}
	transform, err := readTransforms(transforms)
	if err != nil {
		return signedInfo{}, err
	}
	return signedInfo{algorithm: signatureMethods[method], transform: transform, hash: hash, digest: digest}, nil
}

// readTransforms returns how the assertion is canonicalized, which by default is as Canonical XML 1.0.
func readTransforms(transforms []*etree.Element) (method canonicalization, err error) {
	isEnveloped := false
	for _, transform := range transforms {
		if attribute(transform, "Algorithm") == envelopedTransform {
			isEnveloped = true
			continue
		}
		method, err = readCanonicalization(transform)
		if err != nil {
			return method, err
		}
	}
	if !isEnveloped {
		return method, errors.New("the signature needs the transform enveloped-signature")
	}
	method.comments = false // a reference by ID selects no comments, whatever the transform would keep
	return method, nil
}

// verify returns the assertion parsed again from exactly the bytes that were digested.
func (s *signature) verify(key *core.Key) (*etree.Element, error) {
	if !s.isBy(key) {
		return nil, core.ErrOtherKey
	}
	covered, err := s.info.transform.apply(s.root, s.element)
	if err != nil {
		return nil, err
	}
	hash := s.info.hash.New()
	hash.Write(covered)
	if !bytes.Equal(hash.Sum(nil), s.info.digest) {
		return nil, core.ErrOtherKey
	}
	return parseCanonical(covered)
}

// isBy reports whether key has signed the SignedInfo.
func (s *signature) isBy(key *core.Key) bool {
	if key.Algorithm() != s.info.algorithm {
		return false
	}
	if key.Verify(s.signed, s.value) {
		return true
	}
	algorithm, isECDSA := derAlgorithms[key.Algorithm()]
	carrier := x509.Certificate{PublicKey: key.Public()}
	return isECDSA && carrier.CheckSignature(algorithm, s.signed, s.value) == nil
}

func parseCanonical(canonical []byte) (*etree.Element, error) {
	document := etree.NewDocument()
	if err := document.ReadFromBytes(canonical); err != nil {
		return nil, errNotXML
	}
	return document.Root(), nil
}

// decodeBase64 ignores white space, with which signers break long values.
func decodeBase64(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
}
