//! Finds the paths in Rust source that lead into our own crates.

/// The crate of ours that a name in a manifest or in a path stands for.
pub fn our_crate(name: &str) -> Option<&str> {
    if name == "halode" { Some(name) } else { name.strip_prefix("halode_").or(name.strip_prefix("halode-")) }
}

/// Where a string or character literal that starts `rest` ends.
fn literal_length(rest: &str) -> Option<usize> {
    let raw = rest.trim_start_matches(['b', 'c']).strip_prefix('r');
    if let Some((hashes, body)) = raw.and_then(|raw| raw.split_once('"')).filter(|it| it.0.bytes().all(|c| c == b'#')) {
        return Some(rest.len() - body.len() + body.find(&format!("\"{hashes}"))? + 1 + hashes.len());
    }
    let mut chars = rest.char_indices();
    let quote = chars.next()?.1;
    // A quote before a name that is not closed at once starts a lifetime.
    let is_char = quote == '\'' && (rest[1..].starts_with('\\') || rest.chars().nth(2) == Some('\''));
    while let Some((at, c)) = chars.next().filter(|_| quote == '"' || is_char) {
        if c == quote {
            return Some(at + 1);
        } else if c == '\\' {
            chars.next();
        }
    }
    None
}

/// The names and the punctuation of Rust source, without its comments and literals.
fn tokens(mut rest: &str) -> Vec<&str> {
    let (mut tokens, mut open_comments) = (Vec::new(), 0);
    while let Some(first) = rest.chars().next() {
        let length = if rest.starts_with("/*") || (open_comments > 0 && rest.starts_with("*/")) {
            open_comments += if first == '/' { 1 } else { -1 };
            2
        } else if open_comments > 0 || first.is_whitespace() {
            first.len_utf8()
        } else if rest.starts_with("//") {
            rest.find('\n').unwrap_or(rest.len())
        } else if let Some(length) = literal_length(rest) {
            length
        } else {
            let name = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
            let length = if rest.starts_with("::") { 2 } else { name.max(first.len_utf8()) };
            tokens.push(&rest[..length]);
            length
        };
        rest = &rest[length..];
    }
    tokens
}

/// Reads a path or a tree of imports from `tokens`, and adds each path of it to `paths`.
fn read_tree<'a>(tokens: &mut &[&'a str], mut path: Vec<&'a str>, paths: &mut Vec<Vec<&'a str>>) {
    while let Some(&token) = tokens.split_off_first() {
        if token == "{" {
            while let Some(&next) = tokens.first().filter(|&&next| next != "}") {
                match next {
                    "," => *tokens = &tokens[1..],
                    "as" => *tokens = &tokens[2..],
                    _ => read_tree(tokens, path.clone(), paths),
                }
            }
            tokens.split_off_first();
            return;
        }
        path.push(token);
        if !matches!(tokens, ["::", next, ..] if *next != "<") {
            break;
        }
        *tokens = &tokens[1..];
    }
    paths.push(path);
}

/// What the source of a module refers to: the name of a crate, or `crate`, followed by the path from that crate's root.
pub fn references<'a>(module: &[&'a str], source: &'a str) -> Vec<Vec<&'a str>> {
    let (all, mut found) = (tokens(source), Vec::new());
    // Each open brace, with its name if it opens an inline module.
    let (mut rest, mut braces) = (&all[..], Vec::<Option<&str>>::new());
    while let Some(&token) = rest.first() {
        let before = &all[..all.len() - rest.len()];
        let is_start = matches!(token, "crate" | "super" | "self") || our_crate(token).is_some();
        let is_path = rest.get(1) == Some(&"::") || before.last() == Some(&"use");
        let mut paths = Vec::new();
        if is_start && is_path {
            read_tree(&mut rest, Vec::new(), &mut paths);
        } else {
            rest = &rest[1..];
        }
        match (before, token) {
            ([.., "mod", name], "{") => braces.push(Some(name)),
            (_, "{") => braces.push(None),
            (_, "}") => _ = braces.pop(),
            _ => {}
        }
        for path in paths {
            let here = || ["crate"].iter().chain(module).chain(braces.iter().flatten()).copied().collect();
            let mut resolved: Vec<&str> = if matches!(path[0], "super" | "self") { here() } else { Vec::new() };
            for name in path {
                match name {
                    "super" => _ = resolved.pop(),
                    "self" => {}
                    _ => resolved.push(name),
                }
            }
            found.push(resolved);
        }
    }
    found
}
