# packaging/dist sets the variables.
name: edgeauth
arch: ${DEB_ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The edgeauth project
description: OAuth server with key-bound tokens for gateways and constrained devices
license: Apache-2.0
depends: [passwd]
contents:
  - {src: "${BINARY}", dst: /usr/bin/edgeauth, expand: true, file_info: {mode: 0755}}
  - {src: "${COMPLETION}", dst: /usr/share/bash-completion/completions/edgeauth, expand: true, file_info: {mode: 0644}}
  - {src: packaging/edgeauth.service, dst: /usr/lib/systemd/system/edgeauth.service, file_info: {mode: 0644}}
  - {src: LICENSE, dst: /usr/share/doc/edgeauth/copyright, file_info: {mode: 0644}}
  - {src: README.md, dst: /usr/share/doc/edgeauth/README.md, file_info: {mode: 0644}}
  - {src: CONTRIBUTING.md, dst: /usr/share/doc/edgeauth/CONTRIBUTING.md, file_info: {mode: 0644}}
  - {src: docs/*, dst: /usr/share/doc/edgeauth/docs/, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
