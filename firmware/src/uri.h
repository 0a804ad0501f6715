/* Between a path with its query, and the options Uri-Path and Uri-Query (RFC 7252, sections 6.4 and 6.5). */
#ifndef EDGEAUTH_URI_H
#define EDGEAUTH_URI_H

#include "coap.h"

/* Reports whether path starts with a slash, and has two hex digits after each percent sign. */
bool ea_uri_is_valid(const char *path);

/* Writes the options of a valid path that have this number: EA_URI_PATH or EA_URI_QUERY. */
void ea_uri_put_options(ea_writer *out, const char *path, uint16_t number);

/* Writes the path and query of a request as a C string, in the one spelling that edgeauth uses in permissions. */
edgeauth_status ea_uri_of(const ea_message *request, char *path, size_t size);

#endif
