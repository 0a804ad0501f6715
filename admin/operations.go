package admin

// operations has every operation that a node serves on its socket. The only way to get an operation
// is to define it here, which also adds it to the table. The paths are fixed, so that the commands
// of one release can administer a node of another.
var operations table

// The last argument of audited returns the target that is written to the audit log.
var (
	addClient     = audited("/client/add", (*service).addClient, func(c Client) string { return c.ID })
	listClients   = unaudited("/client/list", (*service).listClients)
	removeClient  = audited("/client/remove", (*service).removeClient, byName)
	rotateSecret  = audited("/client/rotate", (*service).rotateSecret, rotatedClient)
	checkClients  = unaudited("/client/check", (*service).checkClients)
	importClients = audited("/client/import", (*service).importClients, describeFleet)
	enrol         = audited("/enrol", (*service).enrol, noTarget[Enrolment])

	addResource    = audited("/resource/add", (*service).addResource, func(r Resource) string { return r.Audience })
	listResources  = unaudited("/resource/list", (*service).listResources)
	removeResource = audited("/resource/remove", (*service).removeResource, byName)

	addUser    = audited("/user/add", (*service).addUser, func(u newUser) string { return u.Name })
	listUsers  = unaudited("/user/list", (*service).listUsers)
	removeUser = audited("/user/remove", (*service).removeUser, byName)
	signOut    = audited("/user/sign-out", (*service).signOut, byName)

	addTrust    = audited("/trust/add", (*service).addTrust, func(t TrustedIssuer) string { return t.Issuer })
	listTrust   = unaudited("/trust/list", (*service).listTrust)
	removeTrust = audited("/trust/remove", (*service).removeTrust, byName)

	mintToken   = audited("/token/mint", (*service).mintToken, func(r MintRequest) string { return r.ClientID })
	verifyToken = unaudited("/token/verify", (*service).verifyToken)
	revokeToken = audited("/token/revoke", (*service).revokeToken, noTarget[[]byte])

	listKeys        = unaudited("/key/list", (*service).listKeys)
	rotateKeys      = audited("/key/rotate", (*service).rotateKeys, func(r Rotation) string { return r.Resource })
	revokeKey       = audited("/key/revoke", (*service).revokeKey, byName)
	exportKey       = audited("/key/export", (*service).exportKey, byName)
	exportPublicKey = unaudited("/key/public", (*service).exportPublicKey)
	sealKeys        = audited("/key/seal", (*service).sealKeys, func(s sealing) string { return string(s.Kind) })

	readAddresses = unaudited("/addresses", (*service).readAddresses)
	readStatus    = unaudited("/status", (*service).readStatus)
	trustClock    = audited("/clock/trust", (*service).trustClock, noTarget[none])
	reload        = audited("/reload", (*service).reload, noTarget[none])
	checkStore    = unaudited("/store/check", (*service).checkStore)
	checkLinks    = unaudited("/links/check", (*service).checkLinks)

	writeBackup = download("/backup", (*service).writeBackup)
	checkBackup = unaudited("/backup/check", (*service).checkBackup)
	restart     = unaudited("/restart", (*service).restart)
)

// none is the argument or the result of an operation that has none.
type none struct{}

func byName(name string) string { return name }

func rotatedClient(r SecretRotation) string { return r.ClientID }

func noTarget[In any](In) string { return "" }
