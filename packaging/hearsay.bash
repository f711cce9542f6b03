# Completion for hearsay and hearsayd. The words come from the programs' own help.
# shellcheck shell=bash

# Offers the lines of standard input that fit, and never evaluates them: members choose their names.
_hearsay_offer() {
    local word
    while IFS= read -r word; do
        [[ $word == "${COMP_WORDS[COMP_CWORD]}"* ]] && COMPREPLY+=("$(printf %q "$word")")
    done
    return 0
}

_hearsay_options() {
    grep -oE -- '--[a-z][a-z-]*' | sort -u
}

_hearsay() {
    local program=${COMP_WORDS[0]} command='' i
    COMPREPLY=()
    case ${COMP_WORDS[COMP_CWORD - 1]} in -n | --node | --secret-file) return ;; esac
    local commands
    commands=$("$program" --help | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p')
    for ((i = 1; i < COMP_CWORD; i++)); do
        [[ -z $command ]] && grep -qxF -- "${COMP_WORDS[i]}" <<<"$commands" && command=${COMP_WORDS[i]}
    done
    if [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
        _hearsay_offer < <("$program" ${command:+"$command"} --help | _hearsay_options)
    elif [[ -z $command ]]; then
        _hearsay_offer <<<"$commands"
    elif [[ ${COMP_WORDS[COMP_CWORD - 1]} =~ ^(leave|weight|kill|add)$ ]]; then
        _hearsay_offer < <("$program" ring --json 2>/dev/null | sed -n 's/^ *"name": "\(.*\)",$/\1/p')
    fi
}

_hearsayd() {
    COMPREPLY=()
    [[ ${COMP_WORDS[COMP_CWORD]} != -* ]] ||
        _hearsay_offer < <("${COMP_WORDS[0]}" --help | _hearsay_options)
}

complete -o default -F _hearsay hearsay
complete -o default -F _hearsayd hearsayd
