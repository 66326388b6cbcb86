# Real servers on loopback: other versions of git, Gitea, dulwich and nginx. Source it after lib.sh.
# Programs are installed once, in target/servers.
#
# A script that starts servers sets $work to an empty directory, and calls stop_servers when it exits.

server_programs=$PWD/target/servers
server_pids=()

# need_conda NAME VERSION: installs it from conda-forge unless it is there, and sets $bin.
need_conda() {
    local prefix=$server_programs/$1-$2
    bin=$prefix/bin
    [ ! -e "$prefix/installed" ] || return 0
    command -v micromamba >/dev/null || {
        echo "$0: installing $1 $2 needs micromamba" >&2
        return 1
    }
    mkdir -p "$server_programs"
    (
        flock 9
        [ ! -e "$prefix/installed" ] || exit 0
        rm -rf "$prefix"
        micromamba create -q -y -p "$prefix" -c conda-forge "$1=$2" >/dev/null && touch "$prefix/installed"
    ) 9>"$server_programs/lock"
}

# need_dulwich: installs it from PyPI unless it is there, and exports GITPACK_PYTHON for the tests.
need_dulwich() {
    export GITPACK_PYTHON=$server_programs/dulwich/bin/python
    ! "$GITPACK_PYTHON" -c 'import dulwich' 2>/dev/null || return 0
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "$server_programs/dulwich"
    "$GITPACK_PYTHON" -m pip install --quiet --disable-pip-version-check 'dulwich==1.2.*'
}

# need_imgtool: the same for MCUboot's imgtool, and GITPACK_IMGTOOL.
need_imgtool() {
    export GITPACK_IMGTOOL=$server_programs/imgtool/bin/imgtool
    ! "$GITPACK_IMGTOOL" version >/dev/null 2>&1 || return 0
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "$server_programs/imgtool"
    "$server_programs/imgtool/bin/python" -m pip install --quiet --disable-pip-version-check 'imgtool==2.5.*'
}

# start_server FUNCTION [ARGUMENT...]: calls a function that `exec`s a server on $port, which is set
# here, and returns once that listens.
start_server() {
    local pid
    port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
    "$@" >"$work/server-$port.log" 2>&1 &
    pid=$!
    server_pids+=("$pid")
    for _ in $(seq 1200); do
        kill -0 $pid 2>/dev/null || break
        ! (exec 3<>"/dev/tcp/127.0.0.1/$port") 2>/dev/null || return 0
        sleep 0.1
    done
    echo "$0: $1 did not start: $(cat "$work/server-$port.log")" >&2
    return 1
}

stop_servers() {
    [ ${#server_pids[@]} = 0 ] || { kill "${server_pids[@]}" && wait "${server_pids[@]}"; } 2>/dev/null || true
    server_pids=()
}

run_daemon() {
    PATH=$1:$PATH exec "$("$1/git" --exec-path)/git-daemon" \
        --listen=127.0.0.1 --port="$port" --export-all --base-path="$2"
}

# start_daemon BIN ROOT: that git's daemon, for the repositories in ROOT. Sets $url.
start_daemon() {
    start_server run_daemon "$@"
    url=git://127.0.0.1:$port
}

run_backend() { PATH=$1:$PATH exec python3 ci/http-backend.py "$port" "$2"; }

# start_backend BIN ROOT: the same for its `git http-backend`.
start_backend() {
    start_server run_backend "$@"
    url=http://127.0.0.1:$port
}

run_nginx() {
    cat >"$work/nginx.conf" <<CONF
daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
http {
    access_log off; client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    server { listen 127.0.0.1:$port; root "$1"; }
}
CONF
    PATH=$PATH:/usr/sbin exec nginx -e stderr -p "$work" -c nginx.conf
}

# start_nginx ROOT: serves the files in ROOT. Sets $url.
start_nginx() {
    PATH=$PATH:/usr/sbin need_apt nginx nginx-light
    start_server run_nginx "$1"
    url=http://127.0.0.1:$port
}

gitea_login=ci:only-for-loopback

run_gitea() {
    # It writes git's settings in its home, and runs the git that came with it.
    export GITEA_WORK_DIR=$work/gitea HOME=$work/gitea PATH=$1:$PATH
    unset GIT_CONFIG_GLOBAL
    mkdir -p "$GITEA_WORK_DIR/custom/conf"
    cat >"$GITEA_WORK_DIR/custom/conf/app.ini" <<INI
I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = $port
ROOT_URL = http://127.0.0.1:$port/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
[cron.update_checker]
ENABLED = false
INI
    gitea migrate
    gitea admin user create --must-change-password=false --email ci@example.com \
        --username "${gitea_login%%:*}" --password "${gitea_login#*:}"
    exec gitea web
}

# start_gitea: sets $gitea to its HOST:PORT. Its one user is $gitea_login, as USER:PASSWORD.
start_gitea() {
    need_apt curl curl
    need_conda gitea 1.25
    start_server run_gitea "$bin"
    gitea=127.0.0.1:$port
}

# gitea_repository NAME FORMAT PRIVATE: makes it, for sha1 or sha256 and true or false. Sets $url, and
# $login_url to the same with the login.
gitea_repository() {
    curl -fsS --noproxy '*' -o /dev/null -u "$gitea_login" -H 'Content-Type: application/json' \
        -d "{\"name\": \"$1\", \"object_format_name\": \"$2\", \"private\": $3}" "http://$gitea/api/v1/user/repos"
    url=http://$gitea/${gitea_login%%:*}/$1.git
    login_url=${url/:\/\//://$gitea_login@}
}
