//! A server's address and credentials as the user gives them, and their checked forms for gRPC.
//!
//! No error here repeats a URL or a header, since either may hold a secret.

use std::path::{Path, PathBuf};
use std::time::Duration;

use memchr::memmem;
use serde::{Deserialize, Serialize};
use tonic::metadata::{AsciiMetadataKey, AsciiMetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use vesta_store::text::show_path;
use vesta_store::{Context, Error, Result};

/// How to reach a server. The repository stores one, so the order of its fields is fixed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Access {
    /// `grpc://HOST:PORT`, `grpcs://HOST:PORT` or `unix:PATH`.
    pub url: String,
    /// The server's instance name, which is often empty.
    pub instance: String,
    /// Headers for each request, as `NAME=VALUE`. They are secret, and never stored with the rest.
    #[serde(skip)]
    pub headers: Vec<String>,
    /// How long to wait for one small answer.
    pub timeout: Duration,
    /// The certificate authority to trust in place of the system's.
    pub authority: Option<PathBuf>,
    /// The client's certificate and its key, for mutual TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Access {
    /// Fails unless `url` is well formed. The message never repeats it, as it may hold a password.
    pub fn check_url(url: &str) -> Result<()> {
        parse_url(url)?;
        Ok(())
    }

    /// Fails unless `header` is `NAME=VALUE` in ASCII. The message never repeats it.
    pub fn check_header(header: &str) -> Result<()> {
        parse_header(header)?;
        Ok(())
    }

    /// Reads the certificates for a `grpcs:` URL.
    pub(super) fn tls_config(&self) -> Result<ClientTlsConfig> {
        let mut tls = ClientTlsConfig::new();
        tls = match &self.authority {
            Some(path) => tls.ca_certificate(Certificate::from_pem(read_pem(path)?)),
            None => tls.with_native_roots(),
        };
        if let Some((certificate, key)) = &self.identity {
            tls = tls.identity(Identity::from_pem(read_pem(certificate)?, read_pem(key)?));
        }
        Ok(tls)
    }
}

pub(super) fn parse_url(url: &str) -> Result<Endpoint> {
    let refuse = |why: &str| {
        Error::new(format!("the server's URL {why}"))
            .hint("write grpc://HOST:PORT, grpcs://HOST:PORT or unix:PATH")
    };
    let address = match url.split_once(':') {
        Some(("unix", path)) if !path.is_empty() => url.to_owned(),
        _ if url.contains('@') => {
            let hint = "send credentials with --remote-header NAME=VALUE";
            return Err(refuse("has a user's name").hint(hint));
        }
        Some(("grpc" | "grpcs", rest)) if rest.trim_matches('/').contains('/') => {
            return Err(refuse("has a path").hint("name an instance with --remote-instance"));
        }
        Some(("grpc", rest)) => format!("http:{rest}"),
        Some(("grpcs", rest)) => format!("https:{rest}"),
        _ => return Err(refuse("is not of a known kind")),
    };
    match Endpoint::from_shared(address) {
        Ok(endpoint) if endpoint.uri().host().is_some() => Ok(endpoint),
        _ => Err(refuse("is malformed")),
    }
}

/// The value is marked as sensitive, which keeps it out of debugging output.
pub(super) fn parse_header(header: &str) -> Result<(AsciiMetadataKey, AsciiMetadataValue)> {
    if let Some((name, value)) = header.split_once('=')
        && let Ok(name) = name.trim().parse()
        && let Ok(mut value) = value.trim().parse::<AsciiMetadataValue>()
    {
        value.set_sensitive(true);
        return Ok((name, value));
    }
    Err(Error::new("a header is malformed")
        .hint("write NAME=VALUE in ASCII, such as \"authorization=Bearer TOKEN\""))
}

/// Reads a PEM file, from its first block on.
fn read_pem(path: &Path) -> Result<Vec<u8>> {
    let text = std::fs::read(path).at("read", path)?;
    let Some(start) = memmem::find(&text, b"-----BEGIN ") else {
        let message = format!("{} is not in the PEM format", show_path(path));
        return Err(Error::new(message).hint("`openssl x509 -inform der` converts a certificate"));
    };
    Ok(text[start..].to_vec())
}
