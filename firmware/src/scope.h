/* What a token's scope allows. */
#ifndef EDGEAUTH_SCOPE_H
#define EDGEAUTH_SCOPE_H

#include "base.h"

/* Checks a request against a scope, which is AIF (RFC 9237) or text. Text is a list of words, each of which is a name
 * or a permission such as GET:/lamp. The request is allowed by a permission for its method and path, or by the name
 * that it needs, which may be NULL. AIF that is malformed anywhere gives EDGEAUTH_ERR_MALFORMED. */
edgeauth_status ea_scope_check(const edgeauth_grant *grant, uint8_t method, const char *path, const char *needed);

#endif
