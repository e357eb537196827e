;; A filter that refuses every request with 401, and traps on a reload once it has served one.
;; So does any filter whose VM traffic has filled. Envoy tries each configuration in a fresh
;; VM first, sees nothing wrong there, and hands it to the workers.
(module
  (import "env" "proxy_send_local_response"
    (func $respond (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (global $served (mut i32) (i32.const 0))

  (func (export "proxy_abi_version_0_2_1"))
  (func (export "malloc") (param i32) (result i32) (i32.const 1024))
  (func (export "proxy_on_context_create") (param i32 i32))

  (func (export "proxy_on_configure") (param i32 i32) (result i32)
    (if (global.get $served) (then unreachable))
    (i32.const 1))

  (func (export "proxy_on_request_headers") (param i32 i32 i32) (result i32)
    (global.set $served (i32.const 1))
    ;; No details, no body, and the four zero bytes at address 8 as an empty list of headers.
    (drop (call $respond (i32.const 401) (i32.const 8) (i32.const 0) (i32.const 8) (i32.const 0)
                         (i32.const 8) (i32.const 4) (i32.const -1)))
    (i32.const 1)))
