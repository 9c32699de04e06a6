data_path = "/run/lab/prosody"
certificates = "/etc/prosody/certs"
log = { info = "*console" }
interfaces = { "192.0.2.2" }
-- `smacks` keeps what a client has not acknowledged. Debian's own configuration has it too.
modules_enabled = { "disco", "roster", "saslauth", "tls", "ping", "carbons", "smacks" }
modules_disabled = { "s2s" }
authentication = "internal_plain"
-- For the friend. The phone's app uses TLS.
c2s_require_encryption = false
allow_unencrypted_plain_auth = true

VirtualHost "lab.example"
