RulesVersion: 2
Samplers:
  __default__:
    PluginSampler:
      Module: by-plan.mjs
      FallbackSampleRate: 10
      Options:
        rates: { enterprise: 1, team: 5 }
        otherwise: 50
