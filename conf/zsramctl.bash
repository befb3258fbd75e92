# bash completion for zsramctl. The words come from the tool's own help.
# shellcheck shell=bash

_zsramctl_settings() {
	nbdkit zsram --help 2>/dev/null | grep -oE '^[a-z-]+='
}

_zsramctl_names() {
	zsramctl list --raw --noheadings -o NAME
}

_zsramctl_words() {
	local command=$1 previous=$2

	if [[ $previous == -n && $command != list ]]; then
		_zsramctl_names
	elif [[ -z $command ]]; then
		zsramctl --help | awk '/^Example/ { exit } /^  / { print $1 }'
		printf '%s\n' -S -n --help --version
	else
		zsramctl "$command" --help | head -n 1 | cut -d ' ' -f 8- |
			grep -oE -- '(^|[[| ])[a-z-][a-z_-]*=?' | tr -d '[| ' | grep -vx "$command"
		zsramctl "$command" --help | grep -q 'NAME may also' && _zsramctl_names
		case $command in
		up | set) _zsramctl_settings ;;
		get) _zsramctl_settings | tr -d = ;;
		esac
	fi
}

_zsramctl() {
	local current=$2 previous=$3 command='' word i

	for ((i = 1; i < COMP_CWORD && ${#command} == 0; i++)); do
		case ${COMP_WORDS[i]} in
		-S | -n) ((++i)) ;;
		[a-z]*) command=${COMP_WORDS[i]} ;;
		esac
	done
	COMPREPLY=()
	[[ $previous == -S || $previous == --mount || $previous == --root || $previous == = ]] && return

	# Not through compgen, which would expand a device's name.
	while IFS= read -r word; do
		[[ $word == "$current"* ]] && COMPREPLY+=("$word")
	done < <(_zsramctl_words "$command" "$previous" 2>/dev/null)
	[[ ${COMPREPLY[0]-} == *= ]] && compopt -o nospace 2>/dev/null
	return 0
}

complete -o default -F _zsramctl zsramctl
