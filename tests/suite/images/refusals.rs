use super::*;
use std::io::Cursor;
use tiff::encoder::{Compression, DeflateLevel, TiffEncoder, colortype};

fn refused(bytes: &[u8], words: &[&str]) {
    let job = layers().file("phase.npy", bytes);
    job.run().refused(2, &[&["fields.phase", "phase.npy"], words].concat());
    assert_eq!(job.files().len(), 2);
}

/// With a page of 8 by `height` ones for each of the `heights`.
fn stack(heights: &[u32]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut pages = TiffEncoder::new(&mut bytes).unwrap().with_compression(Compression::Deflate(DeflateLevel::Fast));
    for &height in heights {
        pages.write_image::<colortype::Gray8>(8, height, &vec![1; 8 * height as usize]).unwrap();
    }
    bytes.into_inner()
}

#[test]
fn broken_truncated_and_oversized_arrays_are_refused() {
    refused(b"", &["empty"]);
    refused(b"0,1,1\n1,0,1\n", &["no TIFF, .npy or HDF5"]);
    refused(b"PK\x03\x04", &[".npz"]);
    refused(&npy("|u1", "(4, 8)", &[1; 31]), &["truncated"]);
    refused(&npy("<f8", "(4000, 4000, 4000)", &[]), &["truncated"]);
    refused(&npy("|u1", "(99999999, 99999999, 99999999)", &[]), &["limit"]);
    refused(&npy("|u1", "(2, 2, 2, 4)", &[1; 32]), &["(2, 2, 2, 4)", "3 dimensions"]);
    refused(&npy("|u1", "(0, 8)", &[]), &["no entries"]);
    refused(&npy("|u1", "(4, -8)", &[1; 32]), &["header"]);
    refused(&npy("<c8", "(2, 2)", &[1; 32]), &["<c8"]);
    refused(&npy("<f4", "(2, 2)", &[1.0, 0.0, f32::NAN, 1.0].map(f32::to_le_bytes).concat()), &["not finite"]);
}

#[test]
fn broken_and_coloured_stacks_are_refused() {
    let whole = stack(&[4, 4, 4]);
    refused(&whole[..whole.len() / 2], &["truncated"]);
    refused(&stack(&[4, 5]), &["page 2"]);
    let mut coloured = Cursor::new(Vec::new());
    TiffEncoder::new(&mut coloured).unwrap().write_image::<colortype::RGB8>(2, 2, &[1; 12]).unwrap();
    refused(coloured.get_ref(), &["colour", "minisblack"]);

    // Only the rank that has the last page meets its damage.
    let mut damaged = stack(&[4; 8]);
    let mut pages = tiff::decoder::Decoder::new(Cursor::new(&damaged)).unwrap();
    pages.seek_to_image(7).unwrap();
    let strip = pages.get_tag_u32(tiff::tags::Tag::StripOffsets).unwrap() as usize;
    damaged[strip..strip + 4].fill(0xff);
    layers().file("phase.npy", damaged).set("region=[]").ranks(3).run().refused(2, &["phase.npy", "page 8"]);
}

#[test]
fn a_missing_dataset_is_met_with_those_that_there_are() {
    let job = layers().set("fields.phase.file=scan.h5");
    let file = hdf5::File::create(job.path("scan.h5")).unwrap();
    file.new_dataset::<u8>().shape([4, 8]).create("scan/labels").unwrap();
    file.close().unwrap();
    job.run().refused(2, &["needs `dataset`", "/scan/labels"]);
    job.set("fields.phase.dataset=labels").run().refused(2, &["no dataset `labels`", "/scan/labels"]);
}

#[test]
fn a_field_is_refused_where_it_has_no_meaning() {
    for (settings, words) in [
        ("time={end='phase',steps=2}", &["time.end", "field `phase`", "constant"][..]),
        ("region=[{where='x<0.5',power='phase'}]", &["power", "field `phase`"]),
        ("equation.diffusion=phase(x)", &["takes no arguments"]),
        ("fields.phase.box=[[0,0.5],[0,0.5]]", &["fields.phase", "outside its box"]),
        ("fields.phase.box=[[0,1]]", &["(4, 8)", "`box`"]),
        ("grid={domain=[[0,1]],nodes=9}", &["(4, 8)", "1D"]),
        ("grid={domain=[[0,1],[0,1],[0,1]],nodes=9}", &["(4, 8)", "along z"]),
        ("grid.voxels.field=phaze", &["did you mean `phase`"]),
        ("output.file=phase.npy", &["phase.npy"]),
    ] {
        layers().sets(settings).run().refused(2, words);
    }
}
