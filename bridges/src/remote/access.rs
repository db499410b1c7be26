//! A server's address and credentials, as the user gives them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tonic::metadata::{AsciiMetadataKey, AsciiMetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use vesta_store::{Context, Error, Result};

/// How to reach a server.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Access {
    pub url: String,
    pub instance: String,
    /// Each is `NAME=VALUE`. They are secret, and never stored with the rest.
    #[serde(skip)]
    pub headers: Vec<String>,
    pub timeout: Duration,
    pub authority: Option<PathBuf>,
    /// A certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Access {
    /// The message never repeats the URL, which may hold a password.
    pub fn check_url(url: &str) -> Result<()> {
        Access::endpoint(url).map(drop)
    }

    pub fn check_header(header: &str) -> Result<()> {
        Access::header(header).map(drop)
    }

    pub(super) fn endpoint(url: &str) -> Result<Endpoint> {
        let refuse = |why: &str| {
            Error::new(format!("the server's URL {why}"))
                .hint("write grpc://HOST:PORT, grpcs://HOST:PORT or unix:PATH")
        };
        let address = match url.split_once(':') {
            Some(("unix", path)) if !path.is_empty() => url.to_owned(),
            _ if url.contains('@') => {
                return Err(refuse("has a user's name")
                    .hint("send credentials with --remote-header NAME=VALUE"));
            }
            Some(("grpc" | "grpcs", rest)) if rest.trim_matches('/').contains('/') => {
                return Err(refuse("has a path").hint("name an instance with --remote-instance"));
            }
            Some(("grpc", rest)) => format!("http:{rest}"),
            Some(("grpcs", rest)) => format!("https:{rest}"),
            _ => return Err(refuse("is not of a known kind")),
        };
        Endpoint::from_shared(address)
            .ok()
            .filter(|endpoint| endpoint.uri().host().is_some())
            .ok_or_else(|| refuse("is malformed"))
    }

    pub(super) fn header(header: &str) -> Result<(AsciiMetadataKey, AsciiMetadataValue)> {
        let parsed = header.split_once('=').and_then(|(name, value)| {
            Some((
                name.trim().parse().ok()?,
                value.trim().parse::<AsciiMetadataValue>().ok()?,
            ))
        });
        let (name, mut value) = parsed.ok_or_else(|| {
            Error::new("a header is malformed")
                .hint("write NAME=VALUE in ASCII, such as \"authorization=Bearer TOKEN\"")
        })?;
        value.set_sensitive(true);
        Ok((name, value))
    }

    pub(super) fn tls(&self) -> Result<ClientTlsConfig> {
        let read = |path: &Path| {
            let text = std::fs::read(path).at("read", path)?;
            memchr::memmem::find(&text, b"-----BEGIN ")
                .map(|start| text[start..].to_vec())
                .ok_or_else(|| {
                    Error::new(format!(
                        "{} is not in the PEM format",
                        vesta_store::text::show_path(path)
                    ))
                    .hint("`openssl x509 -inform der` converts a certificate")
                })
        };
        let mut tls = match &self.authority {
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((certificate, key)) = &self.identity {
            tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
        }
        Ok(tls)
    }
}
