//! What a shell sees of any command: pipes, exit status, help and completions.

use std::process::Stdio;

use gitpack::Sha1Id;

use super::*;

#[test]
fn cat_streams_a_large_object_and_a_closed_pipe_ends_it_quietly() {
    let (repo, mut forge) = (Repo::<Sha1Id>::new(), Forge::new());
    let data = noise(1, 1000).repeat(34_000);
    forge.blob(&data);
    repo.add_pack(&forge.finish::<gitpack::hash::Sha1>());
    let id = crate::support::blob_id::<gitpack::hash::Sha1>(&data).to_string();
    assert!(gitpack_ok(repo.path(), &["cat", ".", &id]) == data);
    for line in [&format!("cat . {id}"), "list .", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = gitpack(repo.path()).args(words(line)).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()), "{line}");
    }
}

#[test]
fn no_command_runs_git_or_draws_on_what_is_no_terminal() {
    let (repo, _) = history::<gitpack::hash::Sha1>(OFS);
    let lines =
        "index p.pack,verify .,list .,cat . HEAD,ls . HEAD,pack . -o q.pack,graph .,log . HEAD";
    for line in lines.split(',') {
        let output = gitpack(repo.path()).env("PATH", "").args(words(line)).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()), "{line}");
    }
}

#[test]
fn bad_usage_has_status_2_and_touches_nothing() {
    let (repo, pack) = history::<gitpack::hash::Sha1>(OFS);
    let lines = "frobnicate,index,verify,cat .,list . --loud,index -,index p.pack -o ./p.pack,\
        index p.pack -o p.rev --rev,index p.pack --index-version 3,index p.pack --threads many,\
        index p.pack --index-version 2:5,index p.pack --memory 1.5X,index p.pack --fix-thin .,\
        index p.pack --memory 99999999999G,list . --object-format md5,completions dos";
    for line in lines.split(',') {
        let output = gitpack(repo.path()).args(words(line)).stdin(Stdio::null()).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert!(output.stdout.is_empty() && !output.stderr.is_empty(), "{line}");
    }
    assert!(repo.read("p.pack") == pack && !repo.join("p.idx").exists());
}

#[test]
fn help_completions_and_the_manual_cover_every_command_and_option() {
    let repo = Repo::<Sha1Id>::new();
    let help = ok(&repo, "--help");
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.len() >= 13, "{help}");
    let pages = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap();
    let manual: String =
        pages.filter_map(|page| std::fs::read_to_string(page.unwrap().path()).ok()).collect();
    let scripts = words("bash zsh fish elvish powershell");
    let scripts: Vec<_> =
        scripts.iter().map(|it| ok(&repo, &format!("completions {it}"))).collect();
    for command in commands.into_iter().filter(|command| *command != "help") {
        let help = ok(&repo, &format!("{command} --help"));
        let (options, examples) = help.split_once("\nExample").expect(command);
        assert!(examples.contains(&format!("\n  gitpack {command} ")), "{help}");
        assert!(
            manual.contains(&format!("| [`{command}`]("))
                || manual.contains(&format!(", [`{command}`](")),
            "{command}"
        );
        let options = options.split([' ', '[', ']', '\n', ',', ':', '=', ';']);
        for option in options.filter_map(|word| word.strip_prefix("--")) {
            assert!(manual.contains(&format!("--{option}")), "{command} --{option}");
            assert!(scripts.iter().all(|it| it.contains(command) && it.contains(option)));
        }
    }
}

#[test]
#[cfg(unix)]
fn bash_completes_commands_options_and_values() {
    let repo = Repo::<Sha1Id>::new();
    let script = ok(&repo, "completions bash");
    let cases =
        [("ver", "verify"), ("index --fix", "--fix-thin"), ("ls --object-format sha2", "sha256")];
    for (typed, expected) in cases {
        let ask = format!(
            "{script}\nCOMP_WORDS=(gitpack {typed}); COMP_CWORD={}\n\
             _gitpack gitpack ${{COMP_WORDS[COMP_CWORD]}} ${{COMP_WORDS[COMP_CWORD-1]}}\n\
             echo ${{COMPREPLY[@]}}",
            words(typed).len()
        );
        let output = run(&mut std::process::Command::new("bash"), ask.as_bytes());
        assert_eq!(str::from_utf8(&output.stdout).unwrap().trim_end(), expected);
    }
}
