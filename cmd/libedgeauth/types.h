/* cgo has no const. By these names the exported functions get the header's types, so the compiler compares the two. */
#include <stdlib.h>
#include "edgeauth.h"
typedef const char const_char;
typedef const uint8_t const_byte;
typedef const edgeauth_mint_request const_mint_request;
