//! The repository's settings, and the options that override them for one command.

use clap::{Args, ValueEnum};

#[derive(Args)]
pub struct ConfigArgs {
    pub name: Option<Setting>,
    pub value: Option<String>,
    /// Remove the setting
    #[arg(long, requires = "name", conflicts_with = "value")]
    pub unset: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Setting {
    /// The size, such as 20G, past which the server weeds the repository by itself
    MaxSize,
    RemoteCache,
    RemoteExec,
    /// true or false
    RemoteReadOnly,
    /// One a line
    RemoteHeader,
    RemoteInstance,
    /// One a line
    RemotePlatform,
    RemoteJobs,
    RemoteTimeout,
    TlsCertificate,
    TlsClientCertificate,
    TlsClientKey,
    /// The most that evaluating models may take, such as 16G [default: half of the memory]
    MaxEvaluationMemory,
    /// The most that tools may take side by side [default: three quarters of the memory]
    MaxToolMemory,
    /// The most that the graphs of recent builds may take; 0 keeps none [default: an eighth of the
    /// memory, up to 1G]
    MaxGraphMemory,
}

impl Setting {
    /// The name that users write, such as `max-size`.
    pub fn name(self) -> String {
        let value = self.to_possible_value().expect("no setting is skipped");
        value.get_name().to_owned()
    }
}

/// Each option has a setting of the same name, which it overrides.
#[derive(Args, Default, Clone)]
#[command(next_help_heading = "A team's servers")]
pub struct RemoteArgs {
    /// Look results up, and publish them, at grpc://HOST:PORT, grpcs://HOST:PORT or unix:PATH
    #[arg(long, value_name = "URL")]
    pub remote_cache: Option<String>,
    /// Run tools on this server's workers. Without --remote-cache, it is the cache too
    #[arg(long, value_name = "URL")]
    pub remote_exec: Option<String>,
    /// Publish nothing
    #[arg(long)]
    pub remote_read_only: bool,
    /// Send this with each request, as $VESTA_REMOTE_HEADER also does
    #[arg(long, value_name = "NAME=VALUE")]
    pub remote_header: Vec<String>,
    /// The server's instance name
    #[arg(long, value_name = "NAME")]
    pub remote_instance: Option<String>,
    /// Ask for workers with this property
    #[arg(long, value_name = "NAME=VALUE")]
    pub remote_platform: Vec<String>,
    /// How many tools may run there at once [default: 64]
    #[arg(long, value_name = "N")]
    pub remote_jobs: Option<String>,
    /// How long a server may take to answer [default: 20s]
    #[arg(long, value_name = "TIME")]
    pub remote_timeout: Option<String>,
    /// Trust this authority, in PEM, and not the system's
    #[arg(long, value_name = "FILE")]
    pub tls_certificate: Option<String>,
    /// Show the server this certificate
    #[arg(long, value_name = "FILE")]
    pub tls_client_certificate: Option<String>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE")]
    pub tls_client_key: Option<String>,
    /// Use no server, whatever the settings say
    #[arg(long, conflicts_with_all = ["remote_cache", "remote_exec"])]
    pub no_remote: bool,
}
