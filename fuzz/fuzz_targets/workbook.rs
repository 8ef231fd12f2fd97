#![no_main]

use std::{
    io::{Cursor, Write},
    panic,
};

/// The parser turns calamine's panics into errors. Any other still ends the run.
fn pass_over_calamine_s_panics() {
    let abort = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.location().is_some_and(|place| place.file().contains("/calamine-")) {
            abort(info);
        }
    }));
}

fn zipped(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in parts {
        let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(name, stored).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

// A change to a container mostly breaks its checksum. So the first byte chooses one to put the rest in, with NULs between its parts.
libfuzzer_sys::fuzz_target!(init: pass_over_calamine_s_panics(), |bytes: &[u8]| {
    let Some((kind, rest)) = bytes.split_first() else { return };
    let file = match kind % 4 {
        0 => {
            let names = [
                "_rels/.rels",
                "xl/workbook.xml",
                "xl/_rels/workbook.xml.rels",
                "xl/sharedStrings.xml",
                "xl/styles.xml",
                "xl/worksheets/1.xml",
            ];
            zipped(&names.into_iter().zip(rest.split(|byte| *byte == 0)).collect::<Vec<_>>())
        }
        1 => zipped(&[
            ("mimetype", b"application/vnd.oasis.opendocument.spreadsheet"),
            ("META-INF/manifest.xml", b"<manifest/>"),
            ("content.xml", rest),
        ]),
        2 => {
            let mut file = cfb::CompoundFile::create_with_version(cfb::Version::V3, Cursor::new(Vec::new())).unwrap();
            file.create_stream("Workbook").unwrap().write_all(rest).unwrap();
            file.into_inner().into_inner()
        }
        _ => rest.to_vec(),
    };
    heartgate_fuzz::upload(&[&file]);
});
