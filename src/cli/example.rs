//! The problems in `configs/`, built into the binary.

use super::print;
use crate::base::error::{Result, bad_input};
use crate::base::text::{excerpt, nearest};
use crate::mesh::BUILT_IN_FILES;

macro_rules! examples {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../configs/", $name, ".toml")))),+] };
}

const EXAMPLES: &[(&str, &str)] = &examples![
    "heat1d_sine",
    "heat2d_bubble",
    "heat3d_source",
    "cavity2d",
    "convection3d",
    "swirl3d",
    "moving_source",
    "manufactured_bdf",
    "nafems_t3",
    "orthotropic_robin",
    "box_flux",
    "contact_fin",
    "cooled_sphere",
    "heat_sink",
    "heated_floor",
    "iso10211_bar",
    "iso10211_roof",
    "ogata_banks",
    "periodic_wave",
    "quenched_billet",
    "theis_well"
];

pub fn run(name: Option<&str>) -> Result<u8> {
    let Some(name) = name else {
        let title = |text: &'static str| {
            text.lines().find_map(|line| line.strip_prefix("title = ")).unwrap_or("").trim_matches('"')
        };
        print(&EXAMPLES.iter().map(|(name, text)| format!("{name:<18} {}\n", title(text))).collect::<String>())?;
        return Ok(0);
    };
    let name = name.trim_end_matches(".toml").to_lowercase();
    let Some((_, text)) = EXAMPLES.iter().chain(&BUILT_IN_FILES).find(|example| example.0 == name) else {
        let hint = nearest(&name, EXAMPLES.iter().map(|example| example.0))
            .map(|near| format!("did you mean `{near}`? "))
            .unwrap_or_default();
        return Err(bad_input!("there is no example `{}`; {hint}`spacetime-hpc example` lists them", excerpt(&name)));
    };
    print(text).map(|()| 0)
}
