;; The ceiling for our filter: it has the same callbacks and makes the same calls into Envoy as a
;; warm request does, but checks nothing. contenders.py fills in the global.
(module
  (import "env" "proxy_get_header_map_pairs" (func $get_headers (param i32 i32 i32) (result i32)))
  (import "env" "proxy_get_current_time_nanoseconds" (func $get_time (param i32) (result i32)))
  (import "env" "proxy_set_property" (func $set_state (param i32 i32 i32 i32) (result i32)))
  (import "env" "proxy_add_header_map_value" (func $add (param i32 i32 i32 i32 i32) (result i32)))
  (import "env" "proxy_remove_header_map_value" (func $remove (param i32 i32 i32) (result i32)))
  (import "env" "proxy_call_foreign_function"
    (func $call (param i32 i32 i32 i32 i32 i32) (result i32)))
  (global $is_session i32 (i32.const IS_SESSION))
  (memory (export "memory") 2)

  (data (i32.const 100) "oidc_gate.outcome   allowed")
  (data (i32.const 200) "oidc_gate.user      alice")
  (data (i32.const 300) "oidc_gate.provider  default")
  (data (i32.const 400) "x-forwarded-user    alice")
  (data (i32.const 500) "x-forwarded-email   alice@example.com")
  (data (i32.const 600) "x-forwarded-groups  admin,editor,viewer")
  (data (i32.const 700) "cookie")
  (data (i32.const 800) "declare_property    \0a\11oidc_gate.checked\28\01")

  (func (export "proxy_abi_version_0_2_1"))
  (func (export "proxy_on_memory_allocate") (param i32) (result i32) (i32.const 1024))
  (func (export "proxy_on_context_create") (param i32 i32))
  (func (export "proxy_on_response_headers") (param i32 i32 i32) (result i32) (i32.const 0))
  (func (export "proxy_on_done") (param i32) (result i32) (i32.const 1))

  (func (export "proxy_on_configure") (param i32 i32) (result i32)
    (drop (call $call (i32.const 800) (i32.const 16) (i32.const 820) (i32.const 21) (i32.const 0) (i32.const 4)))
    (i32.const 1))

  (func (export "proxy_on_request_headers") (param i32 i32 i32) (result i32)
    (drop (call $get_headers (i32.const 0) (i32.const 0) (i32.const 4)))
    (drop (call $get_time (i32.const 8)))
    (drop (call $set_state (i32.const 100) (i32.const 17) (i32.const 120) (i32.const 7)))
    (drop (call $set_state (i32.const 200) (i32.const 14) (i32.const 220) (i32.const 5)))
    (drop (call $set_state (i32.const 300) (i32.const 18) (i32.const 320) (i32.const 7)))
    (if (global.get $is_session)
      (then
        (drop (call $set_state (i32.const 822) (i32.const 17) (i32.const 100) (i32.const 90)))
        (drop (call $remove (i32.const 0) (i32.const 700) (i32.const 6)))))
    (drop (call $add (i32.const 0) (i32.const 400) (i32.const 16) (i32.const 420) (i32.const 5)))
    (drop (call $add (i32.const 0) (i32.const 500) (i32.const 17) (i32.const 520) (i32.const 17)))
    (drop (call $add (i32.const 0) (i32.const 600) (i32.const 18) (i32.const 620) (i32.const 19)))
    (i32.const 0)))
