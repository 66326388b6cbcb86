//! Mounts `HEAD`, and prints the name, the size and the content of each file, in the order of its trees.

#![no_std]
#![no_main]

use core::fmt::Write;

use commitfs::{Mount, Node};
use gitpack::object::Kind;
use gitpack::{Engine, Error, Hasher, IndexedPack};
use mount_probe::{File, Here, Output};

mount_probe::main!(run);

type Mounted<'a, H> = Mount<'a, Here, IndexedPack<<H as Hasher>::Id, File>, H>;

fn run<H: Hasher + Default>() -> Result<(), Error> {
    let (mut engine, mut cache) = (Engine::with_hasher(H::default()), [0; 128 << 10]);
    let mut mount = Mount::new(Here, mount_probe::pack()?, &mut engine, &mut cache);
    let root = mount.root(&commitfs::resolve(&Here, b"HEAD")?)?;
    print(&mut mount, &root, &mut commitfs::File::new(root.id, H::default(), &mut [0; 256 << 10]))
}

fn print<H: Hasher + Default>(
    mount: &mut Mounted<H>,
    directory: &Node<H::Id>,
    file: &mut commitfs::File<H>,
) -> Result<(), Error> {
    let (mut position, mut out) = (0, Output(1));
    loop {
        // One entry at a time, as for a small buffer.
        let mut next = None;
        position = mount.read_dir(directory, position, |name, node| {
            next.is_none() && {
                out.bytes(name);
                next.replace(node).is_none()
            }
        })?;
        let Some(node) = next else { return Ok(()) };
        _ = writeln!(out, " {}", mount.size(&node)?);
        if node.mode.kind() == Kind::Tree {
            print(mount, &node, file)?;
            continue;
        }
        mount.open(file, &node)?;
        let (mut page, mut offset) = ([0; 4096], 0);
        while let len @ 1.. = mount.read(file, offset, &mut page)? {
            out.bytes(&page[..len]);
            offset += len as u64;
        }
    }
}
