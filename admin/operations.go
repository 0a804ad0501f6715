package admin

// operations has every operation that a node serves on its socket. The only way to get an operation
// is to define it here, which also adds it to the table. The paths are fixed, so that the commands
// of one release can administer a node of another.
var operations table

// An operation from change is written to the audit log, with the target that its last argument
// returns. One from query is not.
var (
	addClient     = change("/client/add", (*service).addClient, func(c Client) string { return c.ID })
	listClients   = query("/client/list", (*service).listClients)
	removeClient  = change("/client/remove", (*service).removeClient, byName)
	rotateSecret  = change("/client/rotate", (*service).rotateSecret, rotatedClient)
	checkClients  = query("/client/check", (*service).checkClients)
	importClients = change("/client/import", (*service).importClients, describeFleet)
	enrol         = change("/enrol", (*service).enrol, noTarget[Enrolment])

	addResource    = change("/resource/add", (*service).addResource, func(r Resource) string { return r.Audience })
	listResources  = query("/resource/list", (*service).listResources)
	removeResource = change("/resource/remove", (*service).removeResource, byName)

	addUser    = change("/user/add", (*service).addUser, func(u newUser) string { return u.Name })
	listUsers  = query("/user/list", (*service).listUsers)
	removeUser = change("/user/remove", (*service).removeUser, byName)
	signOut    = change("/user/sign-out", (*service).signOut, byName)

	addTrust    = change("/trust/add", (*service).addTrust, func(t TrustedIssuer) string { return t.Issuer })
	listTrust   = query("/trust/list", (*service).listTrust)
	removeTrust = change("/trust/remove", (*service).removeTrust, byName)

	mintToken   = change("/token/mint", (*service).mintToken, func(r MintRequest) string { return r.ClientID })
	verifyToken = query("/token/verify", (*service).verifyToken)
	revokeToken = change("/token/revoke", (*service).revokeToken, noTarget[[]byte])

	listKeys        = query("/key/list", (*service).listKeys)
	rotateKeys      = change("/key/rotate", (*service).rotateKeys, func(r Rotation) string { return r.Resource })
	revokeKey       = change("/key/revoke", (*service).revokeKey, byName)
	exportKey       = change("/key/export", (*service).exportKey, byName)
	exportPublicKey = query("/key/public", (*service).exportPublicKey)
	sealKeys        = change("/key/seal", (*service).sealKeys, func(s sealing) string { return string(s.Kind) })

	readAddresses = query("/addresses", (*service).readAddresses)
	readStatus    = query("/status", (*service).readStatus)
	trustClock    = change("/clock/trust", (*service).trustClock, noTarget[none])
	reload        = change("/reload", (*service).reload, noTarget[none])
	checkStore    = query("/store/check", (*service).checkStore)

	writeBackup = download("/backup", (*service).writeBackup)
	checkBackup = query("/backup/check", (*service).checkBackup)
	restart     = query("/restart", (*service).restart)
)

// none is the argument or the result of an operation that has none.
type none struct{}

func byName(name string) string { return name }

func rotatedClient(r SecretRotation) string { return r.ClientID }

func noTarget[In any](In) string { return "" }
