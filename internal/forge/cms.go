package forge

import "crypto/sha256"

// signedObject encodes RFC 6488 section 2, with the signing time of RFC 9589.
func (o *Object) signedObject(contentType oid, content *Node) *Node {
	bend, key := &o.spec.Bend, o.spec.Bend.Key
	if key == nil {
		key = o.issuer.repo.key(o.serial)
	}
	ee := o.certificate(subject{id: key.id, spki: key.info(), resources: o.spec.Payload.resources(), extensions: []*Node{
		digitalSignatureUsage(),
		extension("sia", oidSIA, Sequence(access("signedObject", oidSignedObject, o.URI()))),
	}})

	eContent := edit(bend.Content, content).Encode()
	digest := sha256.Sum256(eContent)
	attributes := Set(
		attribute("contentType", oidContentType, contentType.node()),
		attribute("signingTime", oidSigningTime, Time(o.spec.NotBefore)),
		attribute("messageDigest", oidMessageDigest, OctetString(digest[:])),
	)
	signature := key.Sign(edit(bend.Attributes, attributes).Encode())

	signer := Sequence(
		Integer(3).As("version"),
		Primitive(Context, key.id[:]).As("sid"),
		Sequence(oidSHA256.node()).As("digestAlgorithm"),
		Tagged(0, attributes.Children...).As("signedAttrs"),
		algorithm(oidRSA).As("signatureAlgorithm"),
		OctetString(signature).As("signature"),
	).As("signerInfo")
	signedData := Sequence(
		Integer(3).As("version"),
		Set(Sequence(oidSHA256.node())).As("digestAlgorithms"),
		Sequence(
			contentType.node().As("eContentType"),
			Tagged(0, OctetString(eContent).As("eContent")).As("eContentTag"),
		).As("encapContentInfo"),
		Tagged(0, ee).As("certificates"),
		Set(signer).As("signerInfos"),
	).As("signedData")
	return edit(bend.CMS, Sequence(oidSignedData.node(), Tagged(0, signedData).As("content")))
}

func attribute(name string, id oid, value *Node) *Node {
	return Sequence(id.node(), Set(value.As("value")).As("values")).As(name)
}
