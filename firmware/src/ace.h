/* What the client and the server share of ACE, beyond the public messages. */
#ifndef EDGEAUTH_ACE_H
#define EDGEAUTH_ACE_H

#include "oscore.h"

/* Reads a cnf item (RFC 8747, RFC 9203 section 3.2.1). */
edgeauth_status ea_confirmation_parse(const edgeauth_bytes *item, edgeauth_confirmation *confirmation);

/* Reads the id and the secret of a COSE_Key item that holds a symmetric key. */
edgeauth_status ea_symmetric_key_parse(const edgeauth_bytes *item, edgeauth_confirmation *key);

/* As edgeauth_upload_encode, into a message that is being written. */
void ea_upload_put(ea_writer *out, const edgeauth_upload *upload);

/* Derives the client's or the server's context for the OSCORE profile (RFC 9203, section 4.3). */
edgeauth_status ea_profile_derive(ea_oscore *context, bool is_client, const edgeauth_confirmation *material,
                                  const edgeauth_upload *upload, const edgeauth_receipt *receipt);

#endif
