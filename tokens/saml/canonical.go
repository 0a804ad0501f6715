package saml

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// This file writes Canonical XML 1.0 and 1.1, and Exclusive XML Canonicalization 1.0. goxmldsig's canonicalizers
// do not sort attributes by namespace and do not know #default, so they refuse what real issuers sign.

const (
	exclusiveC14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inclusiveC14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	c14n11        = "http://www.w3.org/2006/12/xml-c14n11"
	xmlSpace      = "http://www.w3.org/XML/1998/namespace"

	// maxDeclaredBytes bounds the namespace names in the output, which can repeat a long one on every element.
	maxDeclaredBytes = 1 << 20
)

// A canonicalization is one of the algorithms, with its parameters.
type canonicalization struct {
	exclusive, version11, comments bool
	// listed holds the prefixes of InclusiveNamespaces. The default namespace has the empty prefix.
	listed map[string]bool
}

var canonicalizations = map[string]canonicalization{
	exclusiveC14N:                   {exclusive: true},
	exclusiveC14N + "WithComments":  {exclusive: true, comments: true},
	inclusiveC14N:                   {},
	inclusiveC14N + "#WithComments": {comments: true},
	c14n11:                          {version11: true},
	c14n11 + "#WithComments":        {version11: true, comments: true},
}

// readCanonicalization reads a CanonicalizationMethod or a Transform.
func readCanonicalization(method *etree.Element) (canonicalization, error) {
	algorithm := attribute(method, "Algorithm")
	c, known := canonicalizations[algorithm]
	if !known {
		return c, fmt.Errorf("the signature's canonicalization or transform %.60q is not supported", algorithm)
	}
	c.listed = map[string]bool{}
	for _, list := range children(method, exclusiveC14N, "InclusiveNamespaces") {
		for prefix := range strings.FieldsSeq(attribute(list, "PrefixList")) {
			if prefix == "#default" {
				prefix = ""
			}
			c.listed[prefix] = true
		}
	}
	return c, nil
}

// apply returns the canonical form of top and all below it, except for omitted, which may be nil.
func (c canonicalization) apply(top, omitted *etree.Element) ([]byte, error) {
	w := canonicalWriter{canonicalization: c, top: top, omitted: omitted}
	if err := w.writeElement(top, namespacesAt(top.Parent()), namespaces{}); err != nil {
		return nil, err
	}
	return w.out.Bytes(), nil
}

// namespaces maps prefixes to namespace names.
type namespaces map[string]string

// namespacesAt returns what is in scope at element, which may be nil.
func namespacesAt(element *etree.Element) namespaces {
	if element == nil {
		return namespaces{"xml": xmlSpace}
	}
	return namespacesAt(element.Parent()).within(element)
}

// within returns a copy of n with the declarations of element.
func (n namespaces) within(element *etree.Element) namespaces {
	inner := maps.Clone(n)
	for _, attribute := range element.Attr {
		if attribute.Space == "xmlns" {
			inner[attribute.Key] = attribute.Value
		} else if isDeclaration(attribute) {
			inner[""] = attribute.Value
		}
	}
	return inner
}

func isDeclaration(attribute etree.Attr) bool {
	return attribute.Space == "xmlns" || attribute.Space == "" && attribute.Key == "xmlns"
}

var (
	textEscaper      = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	attributeEscaper = strings.NewReplacer(
		"&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

type canonicalWriter struct {
	canonicalization
	top, omitted  *etree.Element
	out           bytes.Buffer
	declaredBytes int
}

// writeElement takes the namespaces in scope at the element's parent, and those that the output has declared there.
func (w *canonicalWriter) writeElement(element *etree.Element, scope, declared namespaces) error {
	scope = scope.within(element)
	attributes := w.sortedAttributes(element, scope)
	prefixes, err := w.prefixesToDeclare(element, scope, declared)
	if err != nil {
		return err
	}

	w.out.WriteString("<" + element.FullTag())
	declared = maps.Clone(declared)
	for _, prefix := range prefixes {
		declared[prefix] = scope[prefix]
		w.declaredBytes += len(scope[prefix])
		w.writeAttribute(strings.TrimSuffix("xmlns:"+prefix, ":"), scope[prefix])
	}
	if w.declaredBytes > maxDeclaredBytes {
		return errors.New("its canonical form is too large")
	}
	for _, attribute := range attributes {
		w.writeAttribute(attribute.FullKey(), attribute.Value)
	}
	w.out.WriteString(">")
	for _, child := range element.Child {
		if err := w.writeChild(child, scope, declared); err != nil {
			return err
		}
	}
	w.out.WriteString("</" + element.FullTag() + ">")
	return nil
}

func (w *canonicalWriter) writeChild(child etree.Token, scope, declared namespaces) error {
	switch child := child.(type) {
	case *etree.Element:
		if child != w.omitted {
			return w.writeElement(child, scope, declared)
		}
	case *etree.CharData:
		w.out.WriteString(textEscaper.Replace(child.Data))
	case *etree.Comment:
		if w.comments {
			w.out.WriteString("<!--" + child.Data + "-->")
		}
	case *etree.ProcInst:
		w.out.WriteString("<?" + child.Target)
		if child.Inst != "" {
			w.out.WriteString(" " + child.Inst)
		}
		w.out.WriteString("?>")
	}
	return nil
}

func (w *canonicalWriter) writeAttribute(name, value string) {
	w.out.WriteString(" " + name + `="` + attributeEscaper.Replace(value) + `"`)
}

// prefixesToDeclare returns, in order, the prefixes that the output has not yet declared with their current namespace.
// The exclusive form leaves out those that the element does not use, unless they are listed.
func (w *canonicalWriter) prefixesToDeclare(element *etree.Element, scope, declared namespaces) ([]string, error) {
	used := map[string]bool{element.Space: true}
	for _, attribute := range element.Attr {
		if attribute.Space != "" && !isDeclaration(attribute) {
			used[attribute.Space] = true
		}
	}
	for prefix := range used {
		if prefix != "" && scope[prefix] == "" {
			return nil, fmt.Errorf("the prefix %.20q is not declared", prefix)
		}
	}
	var prefixes []string
	for prefix, name := range scope {
		isWanted := !w.exclusive || used[prefix] || w.listed[prefix]
		if isWanted && prefix != "xml" && name != declared[prefix] {
			prefixes = append(prefixes, prefix)
		}
	}
	slices.Sort(prefixes)
	return prefixes, nil
}

// sortedAttributes orders by namespace name and then by local name. An attribute without a prefix has no namespace.
func (w *canonicalWriter) sortedAttributes(element *etree.Element, scope namespaces) []etree.Attr {
	attributes := slices.DeleteFunc(slices.Clone(element.Attr), isDeclaration)
	if element == w.top && !w.exclusive {
		attributes = w.withInherited(attributes)
	}
	namespaceOf := func(attribute etree.Attr) string {
		if attribute.Space == "" {
			return ""
		}
		return scope[attribute.Space]
	}
	slices.SortFunc(attributes, func(a, b etree.Attr) int {
		return cmp.Or(strings.Compare(namespaceOf(a), namespaceOf(b)), strings.Compare(a.Key, b.Key))
	})
	return attributes
}

// withInherited adds the nearest xml: attributes from above the top element, as the inclusive forms demand.
// Version 1.1 leaves out xml:id. It would also join several xml:base values; a signature that needs that fails.
func (w *canonicalWriter) withInherited(attributes []etree.Attr) []etree.Attr {
	for ancestor := w.top.Parent(); ancestor != nil; ancestor = ancestor.Parent() {
		for _, candidate := range ancestor.Attr {
			isInherited := candidate.Space == "xml" && (!w.version11 || candidate.Key != "id")
			hasSameName := func(own etree.Attr) bool { return own.FullKey() == candidate.FullKey() }
			if isInherited && !slices.ContainsFunc(attributes, hasSameName) {
				attributes = append(attributes, candidate)
			}
		}
	}
	return attributes
}
