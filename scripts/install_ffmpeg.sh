#!/bin/sh
# Installs ffmpeg if that needs no password, and otherwise prints the command that does.
# Only musdb and museval need it, so this never fails.
has() { command -v "$1" >/dev/null 2>&1; }
has ffmpeg && has ffprobe && exit 0

root="sudo "
if has brew; then command="brew install ffmpeg" root=""
elif has apt-get; then command="apt-get install -y --no-install-recommends ffmpeg"
elif has dnf; then command="dnf install -y ffmpeg-free"
elif has pacman; then command="pacman -S --noconfirm ffmpeg"
elif has apk; then command="apk add ffmpeg"
else command="conda install -y ffmpeg" root="" manual=1
fi

if [ -z "$root" ] || [ "$(id -u)" = 0 ]; then run="env"
elif has sudo && sudo -n true 2>/dev/null; then run="sudo -n env"
else manual=1
fi

if [ -z "$manual" ]; then
    case $command in apt-get*) $run apt-get update -qq </dev/null ;; esac
    $run DEBIAN_FRONTEND=noninteractive $command </dev/null && exit 0
fi
echo "ffmpeg is missing. Only MUSDB18 and museval need it. To install it: $root$command"
