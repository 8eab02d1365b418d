//! What `HYPRE_config.h` says about a build of hypre. `build.rs` uses this.

/// Major and minor.
pub type Version = (u32, u32);

/// Earlier versions may lack `HYPRE_Init`.
const OLDEST: Version = (2, 18);

/// Options that change the types in `ffi.rs`, or where the arrays must live.
const UNSUITABLE: [(&str, &str); 10] = [
    ("HYPRE_BIGINT", "has 64-bit indices (bigint), and 32-bit ones are needed"),
    ("HYPRE_MIXEDINT", "has 64-bit global indices (mixedint), and 32-bit ones are needed"),
    ("HYPRE_SINGLE", "is in single precision, and double is needed"),
    ("HYPRE_LONG_DOUBLE", "is in long double precision, and double is needed"),
    // From version 3 such a build keeps the functions' names, and takes their real arguments as `long double`.
    ("HYPRE_MIXED_PRECISION", "is in mixed precision, and double is needed"),
    ("HYPRE_COMPLEX", "is for complex numbers, and real ones are needed"),
    ("HYPRE_SEQUENTIAL", "was built without MPI"),
    ("HYPRE_USING_GPU", "was built for GPUs, and a build for CPUs is needed"),
    ("HYPRE_USING_CUDA", "was built for GPUs, and a build for CPUs is needed"),
    ("HYPRE_USING_HIP", "was built for GPUs, and a build for CPUs is needed"),
];

/// The version, or why this build cannot be used.
pub fn suitable_version(header: &str) -> Result<Version, String> {
    if let Some((_, fault)) = UNSUITABLE.iter().find(|(option, _)| defined(header, option).is_some()) {
        return Err(fault.to_string());
    }
    let text = defined(header, "HYPRE_RELEASE_VERSION").unwrap_or_default().trim_matches('"');
    let mut numbers = text.split('.').map_while(|number| number.parse().ok());
    match numbers.next().zip(numbers.next()) {
        Some(version) if version >= OLDEST => Ok(version),
        Some(_) => Err(format!("is version {text}, and {}.{} or later is needed", OLDEST.0, OLDEST.1)),
        None => Err("does not state its version".into()),
    }
}

/// Whether the entry point is `HYPRE_Initialize`, with `HYPRE_Init` only a macro.
pub fn has_initialize(version: Version) -> bool {
    version >= (2, 29)
}

fn defined<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    header.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        (words.next()? == "#define" && words.next()? == name).then(|| words.next().unwrap_or_default())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn examined(version: &str, more: &str) -> Result<Version, String> {
        suitable_version(&format!("/* #undef HYPRE_BIGINT */\n#define HYPRE_RELEASE_VERSION \"{version}\"\n{more}"))
    }

    #[test]
    fn the_version_decides_the_entry_point() {
        let entry_points = ["2.26.0", "2.29.0", "3.0.0"].map(|version| has_initialize(examined(version, "").unwrap()));
        assert_eq!(entry_points, [false, true, true]);
    }

    #[test]
    fn unsuitable_builds_are_named() {
        assert!(examined("2.31.0", "#define HYPRE_BIGINT 1").unwrap_err().contains("64-bit"));
        assert!(examined("2.31.0", "#define HYPRE_MIXEDINT").unwrap_err().contains("mixedint"));
        assert!(examined("3.2.0", "#define HYPRE_MIXED_PRECISION 1").unwrap_err().contains("mixed precision"));
        assert!(examined("2.9.0", "").unwrap_err().contains("2.18 or later"));
        assert!(suitable_version("").is_err());
    }
}
