//! The list of all tables, with the letter that each has in the database.
//!
//! To add a table, give it a variant with an unused letter, add it to [`TableId::ALL`], and declare
//! its types. Then decide when its rows go: `upkeep/disposable.rs` lists the tables that are weeded
//! by age, and `upkeep/sweeping.rs` those whose rows go with what they describe.

/// A table of the database. Its letter is the first byte of its rows' keys.
///
/// This only names a table. It is read and written through a constant that declares its key and
/// value types. Unless a variant says otherwise, that constant is in the store's `db/schema.rs`.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub enum TableId {
    /// From a [`Uid`](crate::Uid) to what it is [`Bound`](crate::Bound) to. Declared as `UIDS`.
    Uids = b'u',
    /// The short form of some rows of [`TableId::Uids`]. Declared as `SHORT_UIDS`.
    ShortUids = b'j',
    /// From the digest of a tool output's source UID to its derived [`Uid`](crate::Uid). Declared
    /// as `DERIVED_NAMES`.
    DerivedNames = b'd',
    /// From a [`VersionName`](crate::VersionName) to the [`Version`](crate::Version). Declared as
    /// `VERSIONS`.
    Versions = b'v',
    /// From the name of the first of 64 versions to all their records. Declared as
    /// `VERSION_GROUPS`.
    VersionGroups = b'w',
    /// From a [`PackageName`](crate::PackageName) to how many versions the package has. Declared as
    /// `PACKAGES`.
    Packages = b'p',
    /// From a tag's whole name to the [`Tag`](crate::Tag). Declared as `TAGS`.
    Tags = b'g',
    /// From a [`VersionName`](crate::VersionName) to the [`Results`](crate::Results) of its last
    /// build. Declared as `RESULTS`.
    Results = b'r',
    /// From a directory's path to what the last snapshot saw there. Declared as `STAT_CACHE`.
    StatCache = b's',
    /// From a directory's path to the manifest of what was shipped there. Declared as `SHIPMENTS`.
    Shipments = b'o',
    /// From a digest of a model's directory and text to the resolved model. Declared as
    /// `RESOLUTIONS` in the crate `evaluator`.
    Resolutions = b'm',
    /// From a digest to a cache record about tools' runs. Declared as `TOOL_CACHE`.
    ToolCache = b't',
    /// From a digest to a cache record about calls, or about a check of a model. Declared as
    /// `FUNCTION_CACHE`.
    FunctionCache = b'f',
    /// From the digest of a step to the step's recent runs, which `vesta why` compares. Declared as
    /// `LAST_RUNS` in the crate `bridges`, which keeps what else it knows of a step there too.
    LastRuns = b'l',
    /// From the digest of a label to the files that its tool last read in spite of stand-ins.
    /// Declared as `READ_INPUTS` in the crate `bridges`.
    ReadInputs = b'i',
    /// From the digest of a directory that was snapshotted to nothing. Declared as `SNAPSHOTS`.
    Snapshots = b'n',
    /// From a result to the build that gave it. The engine declares it, with its records of builds.
    Builds = b'b',
    /// From the whole key of a disposable record to when that was last used. Declared as `USES`.
    Uses = b'a',
    /// From an object's digest to the [`Address`](crate::Address) that was worked out for it.
    /// Declared as `ADDRESSES`.
    Addresses = b'h',
    /// From a remote blob's digest to the [`Address`](crate::Address) at which a shared cache has
    /// it. Declared as `REMOTE_BLOBS`.
    RemoteBlobs = b'e',
    /// From the checksum of a chunk to a large source that has it. Declared as `CHUNKS`.
    Chunks = b'k',
    /// From a [`PackageName`](crate::PackageName) to how many of its versions have been packed.
    /// Declared as `PACKED_VERSIONS`.
    PackedVersions = b'q',
    /// From a name to a single record, such as the settings. Each is declared as a `NamedRecord`,
    /// by the crate that owns the type of its value.
    Server = b'c',
}

impl TableId {
    pub(crate) const ALL: [TableId; 23] = [
        TableId::Uids,
        TableId::ShortUids,
        TableId::DerivedNames,
        TableId::Versions,
        TableId::VersionGroups,
        TableId::Packages,
        TableId::Tags,
        TableId::Results,
        TableId::StatCache,
        TableId::Shipments,
        TableId::Resolutions,
        TableId::ToolCache,
        TableId::FunctionCache,
        TableId::LastRuns,
        TableId::ReadInputs,
        TableId::Snapshots,
        TableId::Builds,
        TableId::Uses,
        TableId::Addresses,
        TableId::RemoteBlobs,
        TableId::Chunks,
        TableId::PackedVersions,
        TableId::Server,
    ];

    pub(super) fn letter(self) -> u8 {
        self as u8
    }
}
